import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.times.stamps import NEW_STREAM_FRAMES, frame_times

EVEN = np.arange(300) / 25
PAUSED = EVEN + 7 * (np.arange(300) >= 140)
DROPPED = np.delete(EVEN, [20, 21, 22, 90, 200])
SLOWING = np.concatenate([np.arange(150) / 30, 5 + np.arange(150) / 15])
JITTER = np.random.default_rng(0).uniform(0, 1, 300)


def in_bunches(times, size):
    """Each bunch arrives when its last frame has been taken."""
    bunch, place = np.divmod(np.arange(len(times)), size)
    return times[np.minimum(size * bunch + size - 1, len(times) - 1)] + 0.0005 * place


def with_stamp(times, at, stamp):
    return np.where(np.arange(len(times)) == at, stamp, times)


STAMPED = {
    "sound": (EVEN, EVEN, 1e-9),
    "dropped frames": (DROPPED, DROPPED, 1e-9),
    "a pause": (PAUSED, PAUSED, 1e-9),
    "a change of rate": (SLOWING, SLOWING, 1e-9),
    "milliseconds": (EVEN * 0.8342, np.round(EVEN * 0.8342, 3), 0.001),
    "hundredths": (EVEN * 25 / 30, np.round(EVEN * 25 / 30, 2), 0.005),
    "whole seconds": (EVEN + 0.42, np.floor(EVEN + 0.42), 0.021),
    "whole seconds at an odd rate": (EVEN * 0.778 + 0.3, np.floor(EVEN * 0.778 + 0.3), 0.02),
    "whole seconds and a pause": (PAUSED + 0.42, np.floor(PAUSED + 0.42), 0.021),
    "whole seconds and a change of rate": (SLOWING + 0.01, np.floor(SLOWING + 0.01), 0.04),
    "tenths": (EVEN + 0.01, np.floor(10 * EVEN + 0.1) / 10, 0.021),
    "jitter": (EVEN, EVEN + 0.03 * JITTER, 0.008),
    "jitter and a pause": (PAUSED, PAUSED + 0.03 * JITTER, 0.008),
    "jitter and a change of rate": (SLOWING, SLOWING + 0.02 * JITTER, 0.02),
    "pairs": (EVEN, in_bunches(EVEN, 2), 0.005),
    "bunches of 3": (EVEN, in_bunches(EVEN, 3), 0.005),
    "bunches of 10": (EVEN, in_bunches(EVEN, 10), 0.041),
    "bunches with one stamp": (EVEN, EVEN[np.arange(300) // 4 * 4], 0.021),
    "a stall": (EVEN, np.maximum(EVEN, np.where(EVEN >= 4, 4.4 + (EVEN - 4) / 100, 0)), 0.02),
    "a wild stamp": (EVEN, with_stamp(EVEN, 77, 5000), 1e-6),
    "a missing stamp": (EVEN, with_stamp(EVEN, 0, np.nan), 1e-6),
    "a clock set back": (EVEN, EVEN - 3600 * (EVEN > 5), 1e-6),
}


@pytest.mark.parametrize("name", STAMPED)
def test_the_times_of_exposure_come_back(name):
    true_s, stamps_s, within_s = STAMPED[name]
    found = frame_times(stamps_s + 1.8e9 * (within_s > 1e-6))
    assert np.abs(found.times_s - 1.8e9 * (within_s > 1e-6) - true_s).max() <= within_s
    assert (np.diff(found.numbers) > NEW_STREAM_FRAMES).sum() == ("rate" in name.split() and "change" in name) + (
        "pause" in name
    )
    if "pause" not in name and "change" not in name:
        assert np.array_equal(found.numbers, np.rint((true_s - true_s[0]) / np.diff(true_s).min()))


def test_stamps_that_tell_no_rate_give_none():
    assert frame_times(np.zeros(50)) is frame_times(np.full(50, np.nan)) is frame_times(np.zeros(1)) is None
    assert frame_times(np.floor(EVEN[:30])) is None
    assert frame_times(np.floor(EVEN[:30]), 0.04).period_s == pytest.approx(0.04)


@given(st.lists(st.sampled_from([0, 0, 0.001, 0.04, 0.04, 0.04, 0.5, 60, -0.04, -100, np.nan]), max_size=150))
def test_any_stamps_give_rising_times_or_none(steps_s):
    stamps_s = np.nancumsum(steps_s) + 0 * np.array(steps_s)
    if found := frame_times(stamps_s):
        assert len(found.times_s) == len(found.numbers) == len(stamps_s)
        assert (np.diff(found.times_s) > 0).all() and (np.diff(found.numbers) > 0).all() and found.period_s > 0
