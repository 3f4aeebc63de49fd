"""Each kernel against plain NumPy, at odd sizes."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special

from detect import DetectionSettings
from detect.background.correct import Correction
from detect.background.equalise import TILE_PX, FrameView, Sums, excess_sums, median_of_nine
from detect.background.sky import SmoothSky
from detect.background.tile_trust import TileTrust
from detect.background.whiten import FrameLevels, Incoming, SkyMaps, Whitened, whiten_and_learn
from detect.blind.front_end import BlindFrontEnd
from detect.blind.plan import make_plan
from detect.blind.search import SCORE, VX, VY, X, Y, double
from detect.blind.smooth import correlations, psf_taps
from detect.cluster.exceedances import downscale, exceed_maxpixel, find_tuplets, sigma_thresholds
from detect.history import FREE, SATURATED, SEARCH_UNIT, WHITE_UNIT, History
from detect.lanes import SCALE_ONE
from detect.refine.shape import streak_shape
from detect.tracks.matching import Corridor, best_span, frame_scores, gather
from detect.tracks.motion import Motion

seeds = st.integers(0, 2**32 - 1)
sides = st.integers(17, 90)
angles = st.floats(0, 2 * np.pi)


def counts(seed, *shape):
    return np.random.default_rng(seed).integers(0, 65535, shape, dtype=np.uint16)


def empty_history(width, height):
    history = History(width, height, np.zeros((height, width), bool), 35)
    history.restart(0)
    return history


def even_noise(width, height):
    return SkyMaps(*np.ones((3, height, width), np.float32), np.zeros((height, width), np.uint8))


def streak(width, height, motion, frame, sigma=1.0):
    y, x = np.mgrid[:height, :width]
    local = (x + 1j * y - motion.place) / motion.heading
    tail, head = ((local.real - motion.distance(frame + end)) / sigma for end in (0, 1))
    return (special.ndtr(tail) - special.ndtr(head)) * np.exp(-0.5 * (local.imag / sigma) ** 2)


@given(seeds, sides, sides, st.sampled_from([2, 4, 8, 16]))
def test_downscaling_takes_the_mean_of_the_highest(seed, width, height, factor):
    frame, out = counts(seed, height, width), np.zeros((height // factor, width // factor), np.uint16)
    downscale(frame, factor, out)
    blocks = sliding_window_view(frame, (factor, factor))[::factor, ::factor].reshape(*out.shape, -1)
    assert np.array_equal(out, np.sort(blocks)[..., -factor:].sum(axis=-1) // factor)


@given(seeds, st.integers(1, 300))
def test_an_exceedance_beats_every_earlier_frame(seed, pixels):
    frames, out = counts(seed, 6, pixels), np.zeros(pixels, np.uint8)
    maxpixel, part = frames[:5].max(axis=0), frames[4].copy()
    exceed_maxpixel(frames[5], maxpixel, part, out)
    assert np.array_equal(out, frames[5] > frames[:5].max(axis=0))
    assert np.array_equal([maxpixel, part], [frames.max(axis=0), frames[4:].max(axis=0)])


@given(seeds, st.integers(8, 70))
def test_thresholds_leave_out_the_four_highest(seed, frames):
    block, out = counts(seed, frames, 37) // 8, np.zeros(37, np.uint16)
    sigma_thresholds(block[:, :], 2.5, 0.1, out)
    kept = np.sort(block, axis=0)[:-4]
    assert out == pytest.approx(kept.mean(axis=0) + 2.5 * kept.std(axis=0, ddof=1), abs=1.01)


@given(seeds, sides, sides, st.integers(1, 9))
def test_tuplets(seed, width, height, needed):
    exceeds, owner = (counts(seed, 2, height, width) > [[[30000]], [[60000]]]).astype(np.uint8)
    places = np.zeros((width * height, 2), np.int64)
    found = places[: find_tuplets(exceeds, owner, 1, needed, places)]
    wanted = (sliding_window_view(exceeds, (3, 3)).sum(axis=(2, 3)) >= needed) & (exceeds > owner)[1:-1, 1:-1]
    assert np.array_equal(found[:, ::-1], np.argwhere(wanted) + 1)


@given(seeds, sides, sides)
def test_dark_and_flat(seed, width, height):
    raw, dark, flat = counts(seed, 3, height, width) // np.array([16, 256, 256], np.uint16)[:, None, None] + 500
    correction = Correction(width, height, dark, flat)
    correction.set_bias(600)
    correction.apply(raw, out := np.zeros(raw.shape, np.float32))
    assert out == pytest.approx((raw - 1.0 * dark) / (flat / np.median(flat)) + 600, abs=0.01)


@given(seeds, sides, sides)
def test_sums_of_tiles_rows_and_columns(seed, width, height):
    frame, owner = counts(seed, height, width) // 4096, (counts(seed + 1, height, width) > 60000).astype(np.uint8)
    tiles = -(-height // TILE_PX), -(-width // TILE_PX)
    sums = Sums(*(np.ones((2, *shape), np.float32) for shape in (tiles, [height], [width])))
    mean, sky_rows = np.full(frame.shape, 2, np.float32), np.ones((tiles[0], width), np.float32)
    excess_sums(FrameView(frame, mean, mean, owner), sky_rows, 6.0, sums)
    wanted = np.array([np.clip(frame - 3.0, -6, 6), np.ones(frame.shape)]) * (owner == FREE)
    assert sums.rows == pytest.approx(wanted.sum(axis=2), abs=1e-2)
    assert sums.columns == pytest.approx(wanted.sum(axis=1), abs=1e-2)
    for axis, side in ((1, height), (2, width)):
        wanted = np.add.reduceat(wanted, np.arange(0, side, TILE_PX), axis)
    assert sums.tiles == pytest.approx(wanted, abs=1e-2)
    assert np.array_equal(median_of_nine(sums.tiles[0]), ndimage.median_filter(sums.tiles[0], 3, mode="nearest"))


@given(seeds, sides, sides)
def test_whitening_is_the_square_root_of_counts_and_teaches_the_model(seed, width, height):
    frame, sky = 450 + counts(seed, height, width) // 256, SmoothSky(width, height)
    mean, trend, variance = np.full((3, height, width), [[[500]], [[0]], [[900]]], np.float32)
    maps, owner = SkyMaps(mean, trend, variance, np.zeros(frame.shape, np.uint8)), np.zeros(frame.shape, np.uint8)
    out = Whitened(frame * 0, np.zeros(frame.shape, np.int16), np.zeros((2, *sky.roughness.shape), np.float32))
    levels, trust = FrameLevels(9.0, 1.0, 0.01, 0.0, 1.0, 700.0, 0.1), TileTrust(width, height).trust_sheet
    whiten_and_learn(Incoming(frame, frame.astype(np.float32), owner), maps, sky.sheets, trust, levels, out)
    bias = 500 - 900 / 9
    assert out.white / WHITE_UNIT == pytest.approx(2 / 3 * (np.sqrt(frame - bias) - 10) + 0.3 / 4, abs=0.01)
    assert np.array_equal(out.counts, np.where(frame >= 700, SATURATED, frame))
    residual = np.clip(frame - 500.0, -105, 105)
    assert mean == pytest.approx(500 + residual * (0.1 + 0.1**2 / 4), abs=1e-2)
    assert variance == pytest.approx(900 + (residual**2 - 900) * 0.1 / 4, abs=0.1)


@given(seeds, sides, sides)
def test_search_images_are_the_smoothed_frame_and_its_transpose(seed, width, height):
    history, noise = empty_history(width, height), np.random.default_rng(seed).uniform(-1.5, 1.5, (height, width))
    front_end = BlindFrontEnd(DetectionSettings(max_speed_px_per_frame=4), history, 1.0)
    history.advance(0.0)
    history.white[0] = noise * WHITE_UNIT
    front_end.transform()
    taps = np.r_[psf_taps(1.0)[:0:-1], psf_taps(1.0)]
    wanted = ndimage.correlate(history.white[0] / WHITE_UNIT, np.outer(taps, taps), mode="constant") * SEARCH_UNIT
    upright, transposed = (image[0, :, history.pad :] for image in history.search)
    assert np.abs(upright[:height, :width] - wanted).max() <= 0.5 + 2 * 2 / 64  # each pass rounds in 16 bits
    assert np.array_equal(transposed[:width, :height].T, upright[:height, :width])


@given(seeds, st.integers(0, 3))
def test_a_step_of_the_transform(seed, level):
    joins, factors = make_plan(correlations(psf_taps(1.0)), 2, 35).levels[level]
    fine = np.random.default_rng(seed).integers(-128, 128, (6, joins.parts.max() + 1, 256), dtype=np.int8)
    coarse = np.zeros((3, len(factors), 256), np.int8)
    double(fine[None], 5, joins, factors, 64, coarse[None])
    for slope, (part, (upper, lower)) in enumerate(zip(*joins, strict=True)):
        total = np.roll(fine[::2, part], -upper, 1).astype(int) + np.roll(fine[1::2, part], -lower, 1)
        wanted = np.clip(total * factors[slope] / SCALE_ONE, -128, 127)
        assert np.abs(coarse[:, slope] - wanted)[:, 64:192].max() <= 0.5


@given(angles, st.floats(1, 30))
def test_the_search_seeds_every_direction_and_speed(angle, speed):
    width, height = 171, 165
    history, motion = empty_history(width, height), Motion.linear(85 + 82j, speed * np.exp(1j * angle), 2)
    settings = DetectionSettings.model_validate({"blind": {"window_step_frames": 1}, "min_speed_px_per_frame": 0.9})
    front_end = BlindFrontEnd(settings, history, 1.0)
    for frame in range(4):
        history.advance(float(frame))
        light = streak(width, height, motion, frame)
        history.white[frame] = 3.3 * WHITE_UNIT * light / np.linalg.norm(light)
        front_end.transform()
    upright, transposed = front_end.search()
    transposed[:, [X, Y, VX, VY]] = transposed[:, [Y, X, VY, VX]]
    best = max([*upright, *transposed], key=lambda seed: seed[SCORE])
    assert 0.7 * 6.6 < best[SCORE] < 1.15 * 6.6
    assert abs(complex(best[X], best[Y]) - motion.place) < 1.5 + speed / 2
    assert abs(complex(best[VX], best[VY]) - motion.heading * speed) < 0.4 + 0.3 * speed


@given(seeds, sides, sides, angles, st.floats(1, 30))
def test_frame_scores_are_the_matched_filter(seed, width, height, angle, speed):
    history, motion = empty_history(width, height), Motion.linear(8 + 9j, speed * np.exp(1j * angle), 1.5)
    history.white[:3] = np.random.default_rng(seed).uniform(-2, 2, (3, height, width)) * WHITE_UNIT
    history.owner[:3] = FREE
    history.owner[:3, :, 10] = 7
    swath = gather(history.frames, FREE, motion, Corridor(0, 3, 4.5), even_noise(width, height))
    snr, norms, _ = frame_scores(swath, motion, 1.0, 1.0)
    for frame in range(3):
        template = streak(width, height, motion, frame) * (history.owner[frame] == FREE)
        if (norm := np.linalg.norm(template)) > 0.5:
            assert norms[frame] == pytest.approx(norm, rel=0.01)
            assert snr[frame] == pytest.approx((template * history.white[frame]).sum() / WHITE_UNIT / norm, abs=0.05)


@given(sides, sides, st.complex_numbers(max_magnitude=120), st.complex_numbers(max_magnitude=120), st.floats(1, 9))
def test_a_claim_covers_the_pixels_near_a_line(width, height, start, end, radius):
    history = empty_history(width, height)
    history.advance(0.0)
    history.claim(0, start, end, radius, 9)
    y, x = np.mgrid[:height, :width]
    share = np.clip(((x + 1j * y - start) * np.conj(end - start)).real / max(abs(end - start) ** 2, 1e-9), 0, 1)
    distance = np.abs(x + 1j * y - start - share * (end - start))
    assert (history.owner[0][distance < radius - 1e-3] == 9).all()
    assert (history.owner[0][distance > radius + 1e-3] == FREE).all()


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
    history.owner[0], maps.variance[10, 20], maps.twinkle[10, 21] = FREE, 16, 128
    weights = np.sort(gather(history.frames, FREE, motion, Corridor(0, 1, 3.0), maps).weight)
    assert weights[:3] / weights[-1] == pytest.approx([1 / 4, 1 / 2, 1])
    assert np.mean(weights**2) == pytest.approx(1)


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
