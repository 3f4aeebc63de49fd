"""Each kernel against plain NumPy, at odd sizes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from detect import DetectionSettings
from detect.background.coverage import SkyCoverage
from detect.background.equalise import Sums, excess_sums, median_of_nine
from detect.background.finish import Blazes, finish
from detect.background.first_frames import mean_of_nine
from detect.background.sky import SmoothSky
from detect.background.streak_noise import _add_up_bins, _middle
from detect.background.tile_trust import TileTrust
from detect.background.whiten import FrameLevels, Whitened, whiten_and_learn
from detect.detector import Detector
from detect.model.claims import FREE
from detect.model.counts_ring import SATURATED
from detect.model.sky_maps import FrameView, SkyMaps
from detect.model.tiles import TILE_PX, spread
from detect.model.white_codes import SIGMAS_OF_CODES, WHITE_UNIT
from detect.sensor.correct import Correction
from tests.detect.plain import counts, even_noise, seeds, sides
from tests.detect.skies import search, sky


@given(seeds, sides, sides)
def test_dark_and_flat(seed, width, height):
    raw, dark, flat = counts(seed, 3, height, width) // np.array([16, 256, 256], np.uint16)[:, None, None] + 500
    correction = Correction(width, height, dark, flat)
    correction.set_bias(600)
    correction.apply(raw, out := np.zeros(raw.shape, np.float32))
    assert out == pytest.approx((raw - 1.0 * dark) / (flat / np.median(flat)) + 600, abs=0.01)


@given(seeds, sides, sides, st.sampled_from([1, 4]))
def test_sums_of_tiles_rows_and_columns(seed, width, height, step):
    frame, owner = counts(seed, height, width) // 4096, (counts(seed + 1, height, width) > 60000).astype(np.uint8)
    tiles = -(-height // TILE_PX), -(-width // TILE_PX)
    sums = Sums(*(np.ones((2, *shape), np.float32) for shape in (tiles, [height], [tiles[0], width])))
    mean, sky_rows = np.full(frame.shape, 2, np.float32), np.ones((tiles[0], width), np.float32)
    excess_sums(
        FrameView(frame.astype(np.float32), mean, mean, owner), sky_rows, 6.0, (step - 1, step), sums, (0, height)
    )
    wanted = np.array([np.clip(frame - 3.0, -6, 6), np.ones(frame.shape)]) * (owner == FREE)
    wanted *= (np.arange(height) % step == step - 1)[:, None]
    assert sums.rows == pytest.approx(wanted.sum(axis=2), abs=1e-2)
    assert sums.columns.sum(axis=1) == pytest.approx(wanted.sum(axis=1), abs=1e-2)
    for axis, side in ((1, height), (2, width)):
        wanted = np.add.reduceat(wanted, np.arange(0, side, TILE_PX), axis)
    assert sums.tiles == pytest.approx(wanted, abs=1e-2)
    assert np.array_equal(median_of_nine(sums.tiles[0]), ndimage.median_filter(sums.tiles[0], 3, mode="nearest"))


@given(seeds, sides, sides)
def test_whitening_is_the_square_root_of_counts_and_teaches_the_model(seed, width, height):
    frame, smooth = 450 + counts(seed, height, width) // 256, SmoothSky(width, height)
    mean, trend, variance = np.full((3, height, width), [[[500]], [[0]], [[900]]], np.float32)
    maps, owner = SkyMaps(mean, trend, variance, np.zeros(frame.shape, np.uint8)), np.zeros(frame.shape, np.uint8)
    out = Whitened(
        frame * 0,
        np.zeros(frame.shape, np.uint8),
        np.zeros(frame.shape, np.int16),
        np.zeros((3, *smooth.roughness.shape), np.float32),
        np.ones((height, smooth.roughness.shape[1]), bool),
        np.zeros(frame.shape, np.float32),
    )
    levels, trust = FrameLevels(9.0, 1.0, 0.01, 0.0, 1.0, 700.0, 0.1), TileTrust(width, height).trust_sheet
    whiten_and_learn(
        FrameView(mean[:0], mean, variance, owner, frame), maps, smooth.sheets, trust, levels, out, (0, height)
    )
    bias = 500 - 900 / 9
    assert out.white / WHITE_UNIT == pytest.approx(2 / 3 * (np.sqrt(frame - bias) - 10) + 0.3 / 4, abs=0.01)
    assert np.array_equal(out.counts, np.where(frame >= 700, SATURATED, frame))
    assert out.gain == pytest.approx(1 / 30)
    assert not out.blazing.any()
    residual = np.clip(frame - 500.0, -105, 105)
    assert mean == pytest.approx(500 + residual * (0.1 + 0.1**2 / 4), abs=1e-2)
    assert variance == pytest.approx(900 + (residual**2 - 900) * 0.1 / 4, abs=0.1)


@given(seeds, sides, sides)
def test_a_finished_frame_is_scaled_and_kept_to_two_hundredths(seed, width, height):
    rng, smooth = np.random.default_rng(seed), SmoothSky(width, height)
    sigmas = np.where(
        rng.random((height, width)) < 0.05, rng.uniform(0, 490, (height, width)), rng.normal(0, 1.5, (height, width))
    )
    white, codes = (sigmas.clip(-5) * WHITE_UNIT).astype(np.int16), np.zeros((height, width), np.uint8)
    maps, levels, wanted = even_noise(width, height), FrameLevels(9.0, 1.0, 0.01, 0.0, 1.0, 700.0, 0.1), 0.9 * white
    blazes = Blazes(np.zeros((0, 0), bool), FrameView(*maps[:3], maps.twinkle), maps, smooth.sheets, levels)
    finish(white, np.float32(0.9) * smooth.sheets.variance_factor, blazes, codes, (0, height))
    assert white == pytest.approx(wanted, abs=0.51)
    assert SIGMAS_OF_CODES[codes] == pytest.approx(wanted / WHITE_UNIT, abs=0.04, rel=0.02)


def test_a_noise_that_rises_with_each_key_frame_does_not_drive_the_measured_noise_down():
    rng, detector = (
        np.random.default_rng(1),
        Detector(DetectionSettings(detector="cluster", find_repeats=False), 160, 128),
    )
    for seq in range(600):
        is_renewed = np.kron(rng.random((8, 10)) < 0.1, np.ones((16, 16)))
        detector.push(
            np.rint(100 + rng.normal(0, 2, (128, 160)) * (1 + 1.5 * is_renewed)).astype(np.uint16), seq, seq / 32
        )
    assert 1.6 < detector.readings().noise_counts < 3
    detector.close()


@given(seeds, sides, sides)
def test_bins_are_clipped_sums_of_free_pixels(seed, width, height):
    rng = np.random.default_rng(seed)
    white, owner = rng.normal(0, 2 * WHITE_UNIT, (height, width)).astype(np.int16), rng.random((height, width)) < 0.1
    bins, used = np.zeros((2, -(-height // 4), -(-width // 4)), np.float32)
    squares = np.zeros(len(bins))
    _add_up_bins(white, owner.view(np.uint8), np.zeros(white.shape, np.uint8), 3.0, (bins, used, squares), (0, height))
    clipped = np.clip(white / WHITE_UNIT, -3, 3) * ~owner
    wanted = np.add.reduceat(np.add.reduceat(clipped, np.arange(0, height, 4)), np.arange(0, width, 4), axis=1) / 4
    assert bins == pytest.approx(wanted, abs=1e-4) and squares.sum() == pytest.approx((clipped**2).sum(), rel=1e-3)
    variances = rng.uniform(0.5, 1.5, 2 * width + 1).astype(np.float32)
    assert _middle(variances) == pytest.approx(np.median(variances), abs=1e-3)


@given(seeds, sides, sides, st.sampled_from([16, 32]))
def test_the_mean_of_nine_and_tiles_spread_to_pixels(seed, width, height, tile_px):
    image = counts(seed, height, width).astype(np.float32) / 65536
    assert mean_of_nine(image) == pytest.approx(ndimage.uniform_filter(image, 3, mode="nearest"), abs=1e-5)
    tiles, places = image[::tile_px, ::tile_px], (np.mgrid[:height, :width] + 0.5) / tile_px - 0.5
    wanted = ndimage.map_coordinates(tiles, places, order=1, mode="nearest")
    assert spread(tiles, image.shape, tile_px) == pytest.approx(wanted, abs=1e-5)


@given(seeds)
def test_trust_follows_the_power_of_dark_structure(seed):
    trust, sums = TileTrust(48, 48), np.random.default_rng(seed).uniform(-3, -1, (12, 12)).astype(np.float32)
    trust.restart()
    for _ in range(150):
        trust.update(sums)
    power = (sums**2).reshape(3, 4, 3, 4).mean(axis=(1, 3)) * 22  # a running mean's half power in plain noise is 1/22
    excess = np.maximum(power - 2.3, ndimage.uniform_filter(power, 3, mode="nearest") - 1.45)
    assert trust.trust == pytest.approx((1 + 2 * excess) ** -0.5, rel=1e-3)


def test_the_searched_area_is_measured_once_in_32_frames(monkeypatch):
    measured = []
    monkeypatch.setattr(SkyCoverage, "measure", lambda *arguments: measured.append(1))
    search(sky().frames(100))
    assert len(measured) == 3
