import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from calibration.clipping import ClipLevel

ROWS, COLUMNS = np.mgrid[:64, :64]


def sky(seed, star_counts, top_counts=65_535):
    star = star_counts * np.exp(-((ROWS - 30.3) ** 2 + (COLUMNS - 20.6) ** 2) / 4)
    return np.minimum(np.random.default_rng(seed).normal(200, 20, (64, 64)) + star, top_counts).astype(np.uint16)


@given(st.integers(0, 999), st.sampled_from([1023, 4095, 16_383, 30_011]))
def test_the_level_is_found_in_the_first_frame_that_clips_and_is_kept(seed, top_counts):
    level = ClipLevel(65_000)
    assert level.measure(sky(seed, top_counts / 2, top_counts)) == 65_000
    assert level.measure(sky(seed, 4 * top_counts, top_counts)) == level.measure(sky(seed, 0)) == top_counts


def test_a_blank_frame_is_no_plateau_and_a_false_one_is_forgotten():
    level = ClipLevel(65_000)
    assert level.measure(np.full((64, 64), 300, np.uint16)) == 65_000
    assert (level.measure(sky(0, 9000, 2000)), level.measure(sky(0, 9000))) == (2000, 65_000)
