"""The platepars that we write, read back without the product's code."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from calibration.plate import Plate, tangent_axes
from calibration.sky import Place, Sky, angle_deg, from_horizontal
from calibration.wide_plate import WidePlate, scale_for
from daemon.formats.platepar import Platepar
from daemon.formats.platepar_file import MagnitudeScale, platepar_fields, platepar_text
from daemon.formats.platepar_fit import Viewpoint, fit_platepar
from tests.calibration.skies import apart_deg
from tests.daemon.formats.rms_reading import distorted, on_sky, undistorted
from tests.daemon.support import START

# The frame, the least and most width, the bend of the lens, and the least altitude of its axis.
LENSES = {
    "narrow": ((512, 512), (7, 26), None, 20),
    "wide": ((1280, 720), (50, 110), (-0.1, 0.6), 25),
    "all-sky": ((1000, 1000), (175, 200), (-0.15, 0.1), 86),
}


def random_plate(lens, seed):
    """Anywhere on Earth, at any roll, off centre, tilted and skewed, and every third one mirrored."""
    size, widths_deg, bends, least_deg = LENSES[lens]
    rng, is_mirrored = np.random.default_rng(seed), seed % 3 == 2
    place = Place(rng.uniform(-60, 70), rng.uniform(-180, 180), rng.uniform(0, 1500))
    right, down, ahead = tangent_axes(from_horizontal(rng.uniform(0, 360), rng.uniform(least_deg, 90)))
    roll, half = rng.uniform(0, math.tau), math.radians(rng.uniform(*widths_deg)) / 2
    right = math.cos(roll) * right + math.sin(roll) * down
    axes = np.array([right, np.cross(ahead, right), ahead])
    if bends is None:
        terms = rng.normal(0, 0.002, (10, 2))
        terms[[1, 4]] += np.diag([-1 if is_mirrored else 1, 1])
        terms[[3, 9], 0] += (radial := rng.uniform(-0.02, 0.02))
        terms[[6, 8], 1] += radial
        return Plate(*size, axes, terms * math.tan(half), place, START)
    plate = WidePlate.looking(size, axes, scale_for(half, bend := rng.uniform(*bends)), bend, is_mirrored)
    unknowns = plate._unknowns()
    unknowns[[4, 5, 7, 8, 9, 10, 11, 12]] += rng.normal(0, [0.02, 0.02, 0.005, 0.001, 0.002, 0.001, 0.002, 0.002])
    return replace(plate._with(unknowns), place=place, time=START)


def written(plate, time):
    """It is fitted for one meteor, and used for another."""
    fitted = fit_platepar(plate, Viewpoint(plate.place, plate.time, plate.time))
    fields = platepar_fields(fitted, Viewpoint(plate.place, time, time), "XX0001", MagnitudeScale(10.0), None)
    return json.loads(platepar_text(fields))


def misses_px(platepar, plate, time):
    """The worst of the way to the sky and of the way back, at random pixels and the corners, above the horizon."""
    pixels = np.vstack([plate.grid(2), np.random.default_rng(0).uniform(0, 1, (3000, 2)) * 2 * plate.centre_px])
    pixels = pixels[plate.directions(pixels)[:, 2] > 0]
    ours = plate.pixels(Sky(plate.place, time).directions(*on_sky(platepar, *pixels.T, time)))
    back = np.transpose(distorted(platepar, *undistorted(platepar, *pixels.T)))
    return tuple(np.linalg.norm(each - pixels, axis=1).max() for each in (ours, back))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("lens", LENSES)
def test_a_platepar_agrees_with_its_plate_hours_later(lens, seed):
    plate, time = random_plate(lens, seed), START + 9 * 3600
    platepar = written(plate, time)
    there_px, back_px = misses_px(platepar, plate, time)
    assert there_px < 0.5 and back_px < 1
    middle = from_horizontal(platepar["az_centre"], platepar["alt_centre"])
    centre = Sky(plate.place, time).directions(platepar["RA_d"], platepar["dec_d"])
    assert angle_deg(middle, centre) < 0.5 + 0.05 * platepar["fov_h"]


def test_a_lens_that_no_model_fits_is_known_for_it():
    plate = random_plate("wide", 1)
    skewed = plate.coefficients + 0.2 * plate.coefficients[1] * (np.arange(10) == 4)[:, None]
    plate = replace(plate, coefficients=skewed, lens=plate.lens._replace(bend=2.0, centre_x=0.15))
    miss_px = fit_platepar(plate, Viewpoint(plate.place, START, START)).miss_px
    assert miss_px > 0.5 and miss_px == pytest.approx(misses_px(written(plate, START), plate, START)[0], rel=0.3)


def test_we_read_what_we_write():
    plate = random_plate("wide", 5)
    again = Platepar.from_text(platepar_text(written(plate, START))).to_plate()
    assert again.mirrored and again.shift_px(plate) < 0.1


def test_a_platepar_has_the_fields_of_a_real_one_and_the_same_meaning(real_data):
    """The real ones prove the reading of these tests too, by the stars that they list with their rows first."""
    real = [*json.loads((real_data / "sky/rms_ff/platepars.json").read_text()).values()][-1]
    date, row, column, _, ra, dec, _ = np.array(real["star_list"]).T
    time = (date[0] - 2440587.5) * 86_400
    assert np.abs(np.array(distorted(real, *undistorted(real, column, row))) - (column, row)).max() < 1
    theirs = Platepar.model_validate(real)
    assert np.median(apart_deg(theirs.j2000(np.c_[column, row], time), (ra, dec))) < 0.05
    ours = written(theirs.to_plate(), time)
    assert {key: type(value) for key, value in ours.items()} == {key: type(value) for key, value in real.items()}
    assert np.median(apart_deg(on_sky(ours, column, row, time), (ra, dec))) < 0.05
    for key in ("fov_h", "fov_v", "rotation_from_horiz"):
        assert ours[key] == pytest.approx(real[key], abs=1.5)
