"""Each kernel against plain NumPy, at odd sizes."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detect.model.claims import FREE
from detect.model.motion import Motion
from detect.model.white_codes import SIGMAS_OF_CODES
from detect.tracks.matching import Corridor, best_span, frame_scores, gather, tune
from detect.tracks.spots import _best_spot
from tests.detect.plain import add_frames, angles, empty_history, even_noise, seeds, sides, streak


@given(seeds, sides, sides, angles, st.floats(1, 30))
def test_frame_scores_are_the_matched_filter(seed, width, height, angle, speed):
    history, motion = empty_history(width, height), Motion.linear(8 + 9j, speed * np.exp(1j * angle), 1.5)
    sigmas = np.random.default_rng(seed).uniform(-2, 2, (3, height, width))
    white = add_frames(history, sigmas)
    assert white == pytest.approx(sigmas, abs=0.04)
    for frame in range(3):
        history.claim(frame, 10 + 0j, 10 + 100j, 0.5, 7)
    swath = gather(history.frames, FREE, motion, Corridor(0, 3, 4.5), even_noise(width, height))
    snr, norms, _ = frame_scores(swath, motion, 1.0, 1.0)
    for frame in range(3):
        template = streak(width, height, motion, frame) * (np.arange(width) != 10)
        if (norm := np.linalg.norm(template)) > 0.5:
            assert norms[frame] == pytest.approx(norm, rel=0.01)
            assert snr[frame] == pytest.approx((template * white[frame]).sum() / norm, abs=0.05)


def test_two_bright_frames_make_no_track():
    significance, *_ = best_span(np.array([0, 0, 90, 90, 0, 0.0]), np.ones(6), 3, 2, 4)
    assert significance < 4


def test_a_span_holds_no_frame_outside_the_image():
    snr, norms = np.array([0, 0, 5, 5, 5, 5, 0.0]), np.array([0, 0, 2, 2, 2, 2, 0.0])
    assert best_span(snr, norms, 3, 0, 7)[1:3] == (2, 6)


@given(seeds, st.integers(3, 14))
def test_a_significance_adds_up_the_likelihoods_of_all_runs_and_light_curves(seed, frames):
    snr, norms = np.random.default_rng(seed).uniform([[1], [0.5]], 3, (2, frames))
    likelihood = 0.0
    for first, stop in combinations(range(frames + 1), 2):
        phase = (np.arange(stop - first) + 0.5) / (stop - first)
        for curve in (phase**0, 1 - 0.7 * (2 * phase - 1) ** 2, 1 - 0.7 * (2 * phase**2 - 1) ** 2):
            template = curve * norms[first:stop]
            score = template @ snr[first:stop] / np.linalg.norm(template)
            likelihood += (stop - first >= 3) * (10 / max(stop - first, 5)) ** 3 / 3 * np.exp(score**2 / 2)
    assert best_span(snr, norms, 3, 0, frames)[0] == pytest.approx(np.sqrt(2 * np.log(likelihood)), abs=1e-3)


def test_a_noisy_pixel_weighs_less():
    history, motion = empty_history(40, 20), Motion.linear(20 + 10j, 10, 0.5)
    maps = even_noise(40, 20)
    add_frames(history, np.zeros((1, 20, 40)))
    maps.variance[10, 20], maps.twinkle[10, 21] = 16, 128
    weights = np.sort(gather(history.frames, FREE, motion, Corridor(0, 1, 3.0), maps).weight)
    assert weights[:3] / weights[-1] == pytest.approx([1 / 4, 1 / 2, 1])
    assert np.mean(weights**2) == pytest.approx(1)


def lit_history(motion, frames, sigma=1.0):
    history = empty_history(121, 117)
    add_frames(history, [8 * streak(121, 117, motion, frame, sigma) for frame in range(frames)])
    return history


@given(angles, st.floats(3, 14), st.floats(-0.8, 0.8), st.floats(-1, 1))
def test_tuning_reaches_the_score_of_a_plain_optimiser(angle, speed, across, ahead):
    true = Motion.linear(60 + 58j, speed * np.exp(1j * angle), 3)
    history, guess = lit_history(true, 6), true.nudged([across, 0, ahead, 0.03 * speed, 0, 0])

    def score(change):
        templates = np.array([streak(121, 117, guess.nudged([*change[:4], 0, 0]), frame) for frame in range(6)])
        return (templates * SIGMAS_OF_CODES[history.white[:6]]).sum() / np.linalg.norm(templates)

    swath = gather(history.frames, FREE, guess, Corridor(0, 6, 4.0, 4.0), even_noise(121, 117))
    best = score([-across, 0, -ahead, -0.03 * speed])  # the true motion, which no other can beat
    assert 0.995 * best < score(tune(swath, guess, np.ones(6), 1.0, 0.05)) < 1.001 * best


@given(angles, st.floats(2, 8), st.floats(1, 2.5), st.floats(-1, 1))
def test_a_spot_has_the_place_width_and_score_of_its_plain_template(angle, speed, sigma, aside):
    true = Motion.linear(60 + 58j, speed * np.exp(1j * angle), 0.5)
    guess = true.nudged([aside, 0, 0, 0, 0, 0])
    swath = gather(lit_history(true, 1, sigma).frames, FREE, guess, Corridor(0, 1, 9.0), even_noise(121, 117))
    offset, width, snr, _ = _best_spot(swath, guess, 1.5, 4.0, 3 + 3j, 0.0)
    assert (abs(offset + 1j * aside), width) == pytest.approx((0, sigma), abs=0.2)
    assert snr == pytest.approx(np.linalg.norm(swath.value - swath.value.mean()), rel=0.01)
