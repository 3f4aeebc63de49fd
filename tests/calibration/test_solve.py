import json
import os
import subprocess

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers
from hypothesis import given
from hypothesis import strategies as st

from calibration.match import _pairs
from calibration.sky import Place, Sky, horizontal
from calibration.solve import solve
from daemon.tools.calibrate.plates import stars_of
from tests.calibration.skies import (
    START,
    apart_deg,
    calibration_in,
    mean_image,
    plate_error_deg,
    show,
    simulator,
)
from tests.daemon.support import METEORD

WIDTH_DEG = 7.36


@pytest.fixture(scope="module")
def image():
    return mean_image(simulator())


@pytest.fixture(scope="module")
def centre():
    return simulator().pixels_to_j2000(127.5, 127.5, START + 0.25)


def test_few_stars_get_fewer_terms():
    camera = simulator(star_limit_mag=6.3, pixel_scale_arcmin=2.2, cosmic_rays_per_s=0)
    plate = solve(stars_of(mean_image(camera)), 9, Place(43.1928, -81.3157, 324), START + 0.25).plate
    assert plate.stars < 30 and plate.terms < 10
    assert plate_error_deg(plate, camera, START) < 0.01


def test_near_the_horizon_directions_are_true_ones_and_hold_for_hours(tmp_path):
    camera = simulator(altitude_deg=10, azimuth_deg=80)
    plate = show(calibration_in(tmp_path), camera, [0]).plate
    assert plate.centre() == pytest.approx((80, 10 - 0.085), abs=0.005)
    assert plate_error_deg(plate, camera, START + 4 * 3600) < 0.001


def test_dates_beyond_every_table_are_solved(tmp_path):
    start = 2_120_000_000.0  # 2037
    camera = simulator(start=start)
    assert plate_error_deg(show(calibration_in(tmp_path), camera, [0]).plate, camera, start) < 0.001


def test_directions_agree_with_astropy():
    place, times = Place(-31.3, 149.1, 1100), 1_598_418_000 + np.array([0, 30, 60.0])
    ra, dec = np.array([150, 200, 100.0]), np.array([-60, 10, -20.0])
    site = EarthLocation(lat=place.latitude_deg * units.deg, lon=place.longitude_deg * units.deg, height=place.height_m)
    with iers.conf.set_temp("auto_download", False):
        local = SkyCoord(ra, dec, unit="deg").transform_to(AltAz(obstime=Time(times, format="unix"), location=site))
    directions = Sky(place, times).directions(ra, dec)
    assert apart_deg(horizontal(directions), (local.az.deg, local.alt.deg)).max() < 0.001
    assert apart_deg(Sky(place, times).j2000(directions), (ra, dec)).max() < 1e-7


@given(st.integers(0, 30), st.integers(0, 30), st.floats(0, 8))
def test_pairs_are_those_of_a_plain_search(count_a, count_b, radius):
    rng = np.random.default_rng([count_a, count_b])
    a, b = rng.uniform(0, 20, (count_a, 2)), rng.uniform(0, 20, (count_b, 2))
    b[::7] = np.nan
    expected = np.argwhere(np.linalg.norm(a[:, None] - b, axis=-1) <= radius)
    assert sorted(zip(*_pairs(a, b, radius), strict=True)) == list(map(tuple, expected))


def test_processes_share_one_index_and_mend_a_damaged_one(tmp_path, image, monkeypatch):
    from calibration.index import index_path

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    path = index_path(WIDTH_DEG)
    path.write_bytes(os.urandom(5000))
    np.save(tmp_path / "a.npy", image)
    command = [*METEORD, "calibrate", "plate", tmp_path / "a.npy", "--json"]
    both = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    first, second = (json.loads(process.communicate()[0]) for process in both)
    assert first == second and first["stars"] > 200
    assert {file.suffix for file in path.parent.iterdir()} == {".bin", ".lock"} and path.stat().st_size > 1e6
