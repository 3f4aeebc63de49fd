import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from calibration.lens_fit import lens_misses
from calibration.sky import angle_deg
from calibration.wide_plate import WidePlate


def lens(seed, mirrored):
    rng = np.random.default_rng(seed)
    blank = WidePlate.looking((1280, 720), np.eye(3), 1.0, 0.0, mirrored)
    unknowns = rng.normal(0, [0.05, 0.05, 0.2, 1, 0.03, 0.03, 0.1, 0.01, 0.003, 0.02, 0.005, 0.005, 0.005])
    return blank, unknowns, rng.uniform(0, (1279, 719), (80, 2))


@given(st.integers(0, 10**6), st.booleans())
def test_the_kernel_and_the_plate_see_alike(seed, mirrored):
    blank, unknowns, pixels = lens(seed, mirrored)
    ones, misses = np.ones(len(pixels)), np.empty((1, 3 * len(pixels)))
    seen = blank._with(unknowns).directions(pixels)
    stars = np.c_[(pixels - blank.centre_px) / 640, -ones if mirrored else ones, seen, ones]
    lens_misses(unknowns, np.zeros(0, np.int64), stars, misses)
    assert np.abs(misses).max() < 1e-9


@given(st.integers(0, 10**6), st.booleans())
def test_a_lens_is_found_again_from_a_rough_start(seed, mirrored):
    blank, unknowns, pixels = lens(seed, mirrored)
    true, rough = blank._with(unknowns), blank._with(np.r_[0, 0, unknowns[2:4] + 0.03, np.zeros(9)])
    plate, kept = rough.fitted(pixels, true.directions(pixels))
    misses_deg = angle_deg(plate.directions(pixels), true.directions(pixels))
    assert kept.mean() > 0.8 and misses_deg[kept].max() < 0.01  # a tenth of a pixel
