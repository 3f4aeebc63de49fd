"""Each kernel against plain NumPy, at odd sizes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from detect import DetectionSettings
from detect.model.history import SEARCH_UNIT, History
from detect.model.motion import ZIGZAG_PX, Motion
from detect.model.white_codes import WHITE_UNIT
from detect.search.blind.front_end import BlindFrontEnd
from detect.search.blind.grow import Grid, SearchImages, grow
from detect.search.blind.plan import make_plan
from detect.search.blind.search import (
    FIRST,
    SCORE,
    STOP,
    TIME,
    VX,
    VY,
    Sought,
    Workspace,
    X,
    Y,
    search_band,
)
from detect.search.blind.seeds import likeliest
from detect.search.blind.smooth import correlations, psf_taps
from detect.search.blind.transform import SearchWindow
from kernels.crew import bands
from tests.detect.plain import add_frames, angles, empty_history, seeds, sides, streak


@given(seeds, sides, sides)
def test_search_images_are_the_smoothed_frame_and_its_transpose(seed, width, height):
    history, noise = empty_history(width, height), np.random.default_rng(seed).uniform(-1.5, 1.5, (height, width))
    front_end = BlindFrontEnd(DetectionSettings(max_speed_px_per_frame=4), history, 1.0)
    add_frames(history, [noise])
    front_end.start()
    front_end.wait()
    taps = np.r_[psf_taps(1.0)[:0:-1], psf_taps(1.0)]
    wanted = ndimage.correlate(history.newest_white / WHITE_UNIT, np.outer(taps, taps), mode="constant") * SEARCH_UNIT
    upright, transposed = (image[0, :, history.pad :] for image in history.search)
    assert np.abs(upright[:height, :width] - wanted).max() <= 0.5 + 2 * 2 / 64  # each pass rounds in 16 bits
    assert np.array_equal(transposed[:width, :height].T, upright[:height, :width])


def window_seeds(images, speeds, levels, parts, kind=Sought.BRIGHT, sigma=3.0, jogs=(0, 0, 0, 0)):
    sigmas = np.array([sigma * (each in (kind, Sought.BRIGHT)) for each in Sought])
    window, found = SearchWindow(images, 0, (images.shape[2] - 128) // 2, sigmas, np.array(jogs)), []
    out = Workspace(np.full(images[:4].size, 99, np.int8), np.zeros((len(Sought), 20_000, STOP + 1)))
    for band in bands(images.shape[1], parts):
        count = search_band(window, levels, speeds, band, out)[kind]
        found += out.seeds[kind, :count].tolist()
    return sorted(found), out


@given(seeds, st.integers(1, 4))
def test_the_transform_adds_up_its_levels(seed, level):
    plan, images = make_plan(correlations(psf_taps(1.0)), 2, 35), np.zeros((4, 64, 256), np.int8)
    images[..., 64:192] = np.random.default_rng(seed).integers(-128, 128, (4, 64, 128))
    speeds = np.concatenate(plan.families)
    _, out = window_seeds(images, speeds[speeds["level"] == level][:1], plan.levels, 1, sigma=99.0)

    def plain(level, slope):
        if not level:
            return images.astype(int)
        step = plan.levels[level - 1]
        fine, (upper, lower) = plain(level - 1, step["parts"][slope]), step["shifts"][slope]
        total = np.roll(fine[:, ::2], -upper, 2) + np.roll(fine[:, 1::2], -lower, 2)
        return np.clip(np.rint(total / (1 + step["halved"][slope])), -128, 127) * (abs(np.arange(256) - 127.5) < 64)

    wanted = plain(level, 2**level)  # the last slope is what the workspace still holds
    assert np.array_equal(out.levels[images.size - 2 * wanted.size :][: wanted.size].reshape(wanted.shape), wanted)


@given(seeds, st.integers(0, 1), st.sampled_from([35, 100]))
def test_no_seed_depends_on_the_bands_and_dark_tracks_are_those_of_the_negative(seed, family, max_speed):
    plan, images = make_plan(correlations(psf_taps(1.0)), 1, max_speed), np.zeros((4, 416, 512), np.int8)
    images[..., 192:320] = np.random.default_rng(seed).normal(0, 7, (4, 416, 128))
    whole, _ = window_seeds(images, plan.families[family], plan.levels, 1)
    assert whole and whole == window_seeds(images, plan.families[family], plan.levels, 3)[0]
    assert whole == window_seeds(-images, plan.families[family], plan.levels, 1, Sought.DARK)[0]


@given(seeds, st.integers(0, 1))
def test_decoys_are_the_tracks_of_frames_that_are_moved_aside(seed, family):
    plan, images = make_plan(correlations(psf_taps(1.0)), 1, 8), np.zeros((4, 96, 256), np.int8)
    images[..., 100:156], jogs = np.random.default_rng(seed).normal(0, 7, (4, 96, 56)), ZIGZAG_PX[1:5]
    moved = np.array([np.roll(image, jog, axis=1) for image, jog in zip(images, jogs, strict=True)])
    straight, _ = window_seeds(images, plan.families[family], plan.levels, 1)
    assert straight == window_seeds(moved, plan.families[family], plan.levels, 1, Sought.ZIGZAG, jogs=jogs)[0] != []


@given(st.floats(3, 100))
def test_no_track_reads_beyond_the_pads(max_speed):
    speeds = np.concatenate(make_plan(correlations(psf_taps(1.0)), 1, max_speed).families)
    pad = History(16, 16, np.zeros((16, 16), bool), max_speed).pad
    assert np.abs(speeds["track_shifts"]).max() + np.abs(ZIGZAG_PX).max() <= pad


def test_a_crowded_place_cannot_take_all_the_room_for_seeds():
    crowd, lone = np.zeros((200, STOP + 1)), np.zeros((5, STOP + 1))
    crowd[:, SCORE], crowd[:, X], lone[:, SCORE], lone[:, X] = np.linspace(4.5, 6, 200), 10, 4.4, 100 * np.arange(1, 6)
    kept = likeliest(np.r_[crowd, lone], 20)
    assert len(kept) == 20 and (kept[:, X] > 10).sum() == 5 and kept[:, SCORE].max() == 6


@given(angles, st.floats(1, 30))
def test_the_search_seeds_every_direction_and_speed(angle, speed):
    width, height = 171, 165
    history, motion = empty_history(width, height), Motion.linear(85 + 82j, speed * np.exp(1j * angle), 2)
    settings = DetectionSettings.model_validate({"blind": {"window_step_frames": 1}, "min_speed_px_per_frame": 0.9})
    front_end = BlindFrontEnd(settings, history, 1.0)
    for frame in range(4):
        light = streak(width, height, motion, frame)
        add_frames(history, [3.3 * light / np.linalg.norm(light)])
        front_end.start()
        front_end.wait()
    upright, transposed = (
        np.concatenate([seeds for queue, _, seeds in front_end._batches if queue.transposed == axis]) for axis in (0, 1)
    )
    transposed[:, [X, Y, VX, VY]] = transposed[:, [Y, X, VY, VX]]
    best = max([*upright, *transposed], key=lambda seed: seed[SCORE])
    least = 0.65 if speed > 28 else 0.7  # the fastest tracks start only every 16 rows
    assert least * 6.6 < best[SCORE] < 1.15 * 6.6
    assert abs(complex(best[X], best[Y]) - motion.place) < 1.5 + speed / 2
    assert abs(complex(best[VX], best[VY]) - motion.heading * speed) < 0.4 + 0.3 * speed


def plain_score(images, track, first, stop, rows, lags):
    """The significance of a track (x, y, vx, vy, time): each frame's streak, of unit variance and capped at 5 sigma."""
    x, y, vx, vy, time = track
    along = np.sign(vy) * (np.arange(rows) - (rows - 1) / 2)
    ys = np.rint(y + vy * (np.arange(first, stop) + 0.5 - time)[:, None] + along).astype(int)
    xs = np.rint(x + vx / vy * (ys - y)).astype(int)
    apart_rows, apart_columns = np.abs(along[:, None] - along), np.abs(along[:, None] - along) * abs(vx / vy)
    variance = (np.interp(apart_rows, range(len(lags)), lags) * np.interp(apart_columns, range(len(lags)), lags)).sum()
    streaks = images[np.arange(first, stop)[:, None], ys, xs].sum(axis=1) / SEARCH_UNIT / np.sqrt(variance)
    return np.minimum(streaks, 5).sum() / np.sqrt(max(stop - first, 4))


@given(seeds, st.integers(4, 14), st.floats(-0.7, 0.7), st.sampled_from([-1, 1]), st.integers(7, 12))
def test_growing_finds_the_track_that_a_plain_search_scores_highest(seed, speed, slope, direction, frames):
    rng, first, lags = np.random.default_rng(seed), 8 - frames // 2, correlations(psf_taps(1.0))
    true = np.array([100, 128, slope * direction * speed, direction * speed, 8.0])
    motion, white = Motion.linear(100 + 128j, complex(*true[2:4]), 8), rng.normal(0, 0.2, (16, 256, 200))
    for frame in range(first, first + frames):
        light = streak(200, 256, motion, frame)
        white[frame] += 3 * light / np.linalg.norm(light)
    taps = np.r_[psf_taps(1.0)[:0:-1], psf_taps(1.0)]
    images = np.rint(SEARCH_UNIT * ndimage.correlate(white, np.outer(taps, taps)[None])).astype(np.int8)
    spans = [(a, b) for a in range(8) for b in range(9, 17)]
    wanted, wanted_first, wanted_stop = max((plain_score(images, true, a, b, speed, lags), a, b) for a, b in spans)

    grown = np.zeros((2, STOP + 1))
    grown[:, [X, Y, VX, VY, TIME, FIRST, STOP]] = 20, 128, 0, speed, 8, 6, 10  # the first lies on empty sky
    grown[1, [X, Y, VX, VY]] = true[:4] * (1, 1, 1.05, 1.05) + (1, 0, 0, 0)
    assert grow(SearchImages(images, np.array([0]), lags), grown, Grid(6, 8.0, 0.2, 4.0), 0, 15) == 1
    found, span = grown[0], grown[0, [FIRST, STOP]].astype(int)
    assert found[SCORE] == pytest.approx(wanted, rel=0.15)
    assert found[SCORE] == pytest.approx(plain_score(images, found[X : TIME + 1], *span, speed, lags), rel=0.15)
    assert span == pytest.approx([wanted_first, wanted_stop], abs=1)
    assert found[X : VY + 1] == pytest.approx(true[:4], abs=1 + speed / 8)
