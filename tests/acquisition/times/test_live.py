"""The live clock, on made-up stamps and arrivals. The true time of a frame is that at which it left the camera."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from acquisition.times.live import LiveClock

FRAMES = np.arange(1500)
EVEN = FRAMES / 25
NOISE = np.random.default_rng(0).random((2, 15_000))
SKIPPING = np.flatnonzero(np.arange(1600) % 97 != 60)[:1500] / 25
HALVED, SLOWER, FASTER = (np.where(EVEN < 30, EVEN, 30 + (FRAMES - 750) / fps) for fps in (12.5, 21, 50))
PAUSED = EVEN + 2.013 * (EVEN > 30)


def held(times_s, every_s, for_s, step_s=0.002):
    due_s = np.where(times_s % every_s > every_s - for_s, np.ceil(times_s / every_s) * every_s, times_s)
    return np.maximum.accumulate(due_s - step_s * FRAMES) + step_s * FRAMES


def timed(stamps_s, sent_s, jitter_s):
    sendings = np.cumsum(np.diff(sent_s, prepend=sent_s[0]) > 0.0005)  # a bunch travels as one
    arrivals = 5000 + np.maximum.accumulate(sent_s + jitter_s * NOISE[0, sendings])  # in order, as over TCP
    clock, ticks, waits_s = LiveClock(), [], []
    for stamp_s, arrived_at in zip(stamps_s.tolist(), arrivals.tolist(), strict=True):
        ticks += clock.add(None if np.isnan(stamp_s) else stamp_s, arrived_at)
        waits_s += (arrived_at - arrivals[len(waits_s) : len(ticks)]).tolist()
    numbers, times, errors_s, periods_s = np.array(ticks + clock.flush()).T
    return numbers, times - 5000, errors_s, periods_s, np.array(waits_s)


@pytest.mark.parametrize(("pace", "jitter_s"), [(1.001, 0.001), (0.999, 0.1), (0.84, 0.1), (1.16, 0.001)])
def test_ten_minutes_of_stamps_at_another_rate(pace, jitter_s):
    true_s = np.arange(15_000) / 25
    numbers, times_s, errors_s, periods_s, waits_s = timed(true_s * pace, true_s, jitter_s)
    misses_s = np.abs(times_s - true_s)
    assert misses_s[500:].max() < 0.01 and np.mean(misses_s <= 2 * errors_s) > 0.995
    assert np.median(errors_s) < 0.01 and np.mean(waits_s > 0) < 0.02
    assert (np.diff(numbers) == 1).all() and abs(periods_s[-1] / 0.04 - 1) < 0.05


STREAMS = {  # the true times, the stamps, and when the frames were passed on
    "sound": (EVEN, EVEN, EVEN),
    "no stamps": (EVEN, EVEN * np.nan, EVEN),
    "one stamp": (EVEN, 0 * EVEN, EVEN),
    "strays": (EVEN, EVEN + 9000 * (FRAMES % 50 == 37) - 3 * (FRAMES % 50 == 11), EVEN),
    "a first stamp from the future": (EVEN, EVEN + 3 * (FRAMES == 0), EVEN),
    "repeated stamps": (EVEN, FRAMES // 2 * 2 / 25, EVEN),
    "jittered stamps": (EVEN, EVEN + 0.036 * NOISE[1, :1500], EVEN),
    "a clock set back": (EVEN, EVEN - 3600 * (EVEN > 30), EVEN),
    "a clock set forward": (EVEN, EVEN + 0.6 * (EVEN > 30) + 3600 * (EVEN > 0.5), EVEN),
    "a relay's stamps": (EVEN, held(EVEN, 4, 0.8), held(EVEN, 4, 0.8)),
    "a slow relay's stamps": (EVEN, held(EVEN, 13, 1.5, 0.025), held(EVEN, 13, 1.5, 0.025)),
    "bunched stamps": (EVEN, held(EVEN, 0.2, 0.199, 0.0001), held(EVEN, 0.2, 0.199, 0.0001)),
    "a jam": (EVEN, EVEN, held(EVEN, 25, 2, 0.028)),
    "kept frames first": (EVEN, EVEN, np.maximum(EVEN, 3 + 0.002 * FRAMES)),
    "skipped frames": (SKIPPING, SKIPPING, SKIPPING),
    "skipped frames and jittered stamps": (SKIPPING, SKIPPING + 0.036 * NOISE[1, :1500], SKIPPING),
    "a pause": (PAUSED, PAUSED, PAUSED),
    "a pause that the stamps hide": (PAUSED, EVEN, PAUSED),
    "half the rate": (HALVED, HALVED, HALVED),
    "half the rate, which the stamps hide": (HALVED, EVEN, HALVED),
    "a lower rate, which the stamps hide": (SLOWER, EVEN, SLOWER),
    "twice the rate": (FASTER, FASTER, FASTER),
}


@pytest.mark.parametrize(("jitter_s", "within_s"), [(0.001, 0.008), (0.018, 0.025)])
@pytest.mark.parametrize("name", STREAMS)
def test_the_times_come_back_within_their_errors(name, jitter_s, within_s):
    true_s, stamps_s, sent_s = STREAMS[name]
    numbers, times_s, errors_s, periods_s, _ = timed(stamps_s, sent_s, jitter_s)
    misses_s = np.abs(times_s - true_s)
    assert misses_s.max() < within_s and np.mean(misses_s <= 2 * errors_s) > 0.99
    assert abs(periods_s[-1] / (true_s[-1] - true_s[-2]) - 1) < 0.045
    assert len(set(periods_s)) == 1 + ("rate" in name)
    if "rate" not in name:
        assert np.array_equal(numbers, np.rint(25 * true_s))


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 0.04, 0.04, 0.5, -100, np.nan]), st.sampled_from([0, 0.001, 0.04, 0.04, 2.5])),
        min_size=8,
        max_size=150,
    )
)
def test_any_stream_gives_rising_numbers_and_times(steps):
    stamp_steps_s, steps_s = np.array(steps).T
    numbers, times_s, errors_s, periods_s, _ = timed(
        np.nancumsum(stamp_steps_s) + 0 * stamp_steps_s, steps_s.cumsum(), 0
    )
    assert len(numbers) == len(steps) and (np.diff(numbers) > 0).all() and (np.diff(times_s) > 0).all()
    assert np.isfinite(errors_s).all() and (periods_s > 0).all()
