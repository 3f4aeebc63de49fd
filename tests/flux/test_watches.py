from dataclasses import replace

import numpy as np
import pytest

from flux.estimates import estimate_flux
from flux.flights import fly
from flux.radiants import height_limits_km
from flux.watches import watches_of
from tests.flux.skies import PERSEIDS, RADIANT, SIDE_PX, TIME, spell


def test_the_area_is_that_which_random_meteoroids_find():
    """They rain on a level square, and are followed in small steps."""
    one, rng, count, reach_km = spell(), np.random.default_rng(1), 12_000, 45
    height_km, axis = np.mean(height_limits_km(RADIANT.speed_km_s)), one.plate.axes[2]
    peaks = axis * height_km / axis[2] + np.c_[rng.uniform(-reach_km, reach_km, (count, 2)), np.zeros(count)]
    frames = np.arange(-20, 21)
    step_km = RADIANT.speed_km_s * one.period_s * RADIANT.direction
    places = peaks[:, None] - frames[abs(frames * step_km[2]) <= 2.625 * 3.5, None] * step_km
    pixels = one.plate.pixels(places / np.linalg.norm(places, axis=-1, keepdims=True))
    is_seen = (abs(pixels - SIDE_PX / 2) < SIDE_PX / 2).all(axis=-1).sum(axis=1) >= 4
    expected_km2 = is_seen.mean() * (2 * reach_km) ** 2 * RADIANT.direction[2]
    assert fly(one, RADIANT, 3.5).area_km2.sum() == pytest.approx(expected_km2, rel=0.07)


def time_area(spells):
    return estimate_flux(watches_of(spells, []), PERSEIDS, lambda time: 0)[-1].time_area_km2_h


def test_the_time_area_follows_time_depth_and_mask_and_counts_no_time_twice():
    one = spell()
    plain, half = time_area([one]), np.where(np.arange(16) < 8, one.gains, 0)
    assert time_area([one, one, replace(one, begin_time=TIME + 30, end_time=TIME + 90)]) == pytest.approx(
        1.5 * plain, rel=0.03
    )
    assert time_area([replace(one, zero_points_mag=one.zero_points_mag - 1)]) == pytest.approx(plain / 2, rel=0.01)
    assert 0.45 * plain < time_area([replace(one, gains=half)]) < 0.75 * plain


def test_cloud_and_a_radiant_below_the_horizon_give_no_estimate():
    for useless in (spell(gains=np.zeros((16, 16))), spell(TIME - 6 * 3600)):
        assert estimate_flux(watches_of([useless], []), PERSEIDS, lambda time: 0) == []
