"""Illuminance and the windows."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import AltAz, EarthLocation, get_body
from astropy.time import Time
from astropy.utils import iers

from acquisition import SITES, Site
from acquisition.night.sky import _angle_deg, _positions, illuminance_lux, night_number, windows
from tests.sim_camera.scenario.support import START

DAY_S = 86_400


@pytest.mark.filterwarnings("ignore")
def test_sun_and_moon_stand_where_astropy_has_them():
    site, times = SITES[2], 1.6e9 + np.arange(12) * 31.3 * DAY_S
    zenith, sun, moon = _positions(site, times)
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        place = EarthLocation(lat=site.latitude_deg * units.deg, lon=site.longitude_deg * units.deg)
        frame = AltAz(obstime=Time(times, format="unix"), location=place)
        for name, ours in (("sun", sun), ("moon", moon)):
            theirs = get_body(name, frame.obstime, place).transform_to(frame).alt.deg
            assert 90 - _angle_deg(zenith, ours) == pytest.approx(theirs, abs=0.03)


def test_known_levels_of_light():
    equator, noon = Site("", 0, 0, 0), 1_774_008_000  # 2026-03-20 12:00, the equinox, two days after a new Moon
    assert 100_000 < illuminance_lux(equator, noon) < 135_000
    assert 2 < illuminance_lux(equator, noon + 6 * 3600 + 31 * 60) < 5  # the end of civil twilight
    assert illuminance_lux(equator, noon + 12 * 3600) == 0
    assert 0.2 < illuminance_lux(equator, noon + 12.5 * DAY_S) < 0.35  # the full Moon overhead


@pytest.mark.parametrize("latitude_deg", [0, 43, 67])
def test_windows_are_exactly_the_dark_times(latitude_deg):
    site = Site("", latitude_deg, -81, 0)
    found = list(windows(site, 0.005, START, START + 20 * DAY_S))
    times = START + np.random.default_rng(1).uniform(0, 20 * DAY_S, 2000)
    inside = [any(window.begin_time <= time < window.end_time for window in found) for time in times]
    assert any(inside) and inside == list(illuminance_lux(site, times) < 0.005)


def test_the_pole_has_no_window_in_summer_and_one_of_days_in_winter():
    pole = Site("", -90, 0, 0)
    assert not list(windows(pole, 0.005, START + 60 * DAY_S, START + 70 * DAY_S))
    winter = windows(pole, 0.005, START - 120 * DAY_S, START - 90 * DAY_S)
    assert max(window.end_time - window.begin_time for window in winter) > 10 * DAY_S


def test_the_date_line_splits_no_night():
    for longitude_deg in (180, -180):
        site = Site("", 0, longitude_deg, 0)
        [window] = windows(site, 0.005, START, START + DAY_S)
        assert night_number(site, window.begin_time) == night_number(site, window.end_time)
