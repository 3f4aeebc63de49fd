"""Each kernel against plain NumPy, at odd sizes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detect.model.claims import FREE
from detect.model.motion import Motion
from detect.refine.cutout import _medians
from detect.refine.shape import streak_shape
from detect.refine.streaks import Streaks
from detect.refine.swarm import Swarm, swarm_draws, swarm_fit
from detect.tracks.matching import Corridor, gather
from tests.detect.plain import add_frames, angles, counts, empty_history, even_noise, seeds, streak


@given(st.floats(1, 30), st.floats(-0.8, 0.8), st.floats(0.6, 2))
def test_a_sloping_streak_is_a_sum_of_spots(length, slope, sigma):
    local = np.add.outer(np.arange(-6, length + 6), 1j * np.arange(-3, 4)).ravel() + 0.3 + 0.2j

    def shape(across=0.0, tail=0.0, head=0.0):
        ends = np.array([tail]), np.array([length + head])
        return streak_shape(local - 1j * across, np.zeros(len(local), np.int64), *ends, np.array([slope]), sigma)

    phase = (np.arange(1000) + 0.5) / 1000
    spots = np.exp(-0.5 * np.abs(local[:, None] - phase * length) ** 2 / sigma**2) * (1 + slope * (phase - 0.5))
    assert shape().streak == pytest.approx(spots.mean(axis=1) * length / sigma / np.sqrt(2 * np.pi), abs=1e-3)
    assert shape().by_across == pytest.approx((shape(across=1e-5).streak - shape().streak) / 1e-5, abs=1e-3)
    moved = (shape(tail=1e-5, head=1e-5).streak - shape().streak) / 1e-5
    assert shape().by_tail + shape().by_head == pytest.approx(moved, abs=1e-3)


@given(angles, st.floats(4, 14), st.floats(-0.6, 0.6), st.booleans())
def test_a_swarm_comes_near_the_plain_score_of_the_true_motion(angle, speed, across, thin):
    true, history = Motion.linear(60 + 58j, speed * np.exp(1j * angle), 3), empty_history(121, 117)
    light = np.array([streak(121, 117, true, frame) for frame in range(6)])
    add_frames(history, 8 * light)
    guess = true.nudged([across, 0, 1, 0, 0, 0])
    swath = gather(history.frames, FREE, guess, Corridor(0, 6, 4.0, 4.0), even_noise(121, 117))
    swarm = Swarm(np.array([0.7, 0.01, 1.5, 0.3, 0, 0]), swarm_draws(24), thin)
    fitted = guess.nudged(swarm_fit(swath, guess, np.arange(6) - 3.0, np.ones(6), 1.0, swarm))
    templates = np.array([streak(121, 117, fitted, frame) for frame in range(6)])
    assert (templates * light).sum() / np.linalg.norm(templates) > (0.9 if thin else 0.985) * np.linalg.norm(light)


@given(seeds, st.integers(1, 80), st.integers(1, 70), st.sampled_from([1, 20_000]))
def test_medians_over_frames(seed, frames, pixels, coarseness):
    block = counts(seed, frames, pixels) // coarseness
    assert np.array_equal(_medians(block), np.median(block, axis=0))


@given(seeds, st.integers(1, 9))
def test_products_are_weighted_sums_over_each_frame(seed, frames):
    rng = np.random.default_rng(seed)
    frame, columns, weight = np.sort(rng.integers(frames, size=40)), rng.normal(size=(3, 40)), rng.random(40)
    streaks = Streaks(np.arange(frames), frame, *[None] * 5, weight)
    wanted = [(columns * weight * (frame == each)) @ columns.T for each in range(frames)]
    assert streaks.products(columns) == pytest.approx(np.array(wanted))
