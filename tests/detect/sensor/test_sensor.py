"""The flaws of a real camera: each is measured, and costs no meteor and adds none."""

from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from calibration.psf import PsfMap
from calibration.trail import ChargeTrail, measure_trail
from detect import DetectionSettings
from detect.background.streak_noise import BIN_PX, StreakNoise
from detect.model.white_codes import WHITE_UNIT
from detect.search.cluster.blobs import CELL_PX, blob_centres
from detect.sensor.correlation import Correlation
from detect.sensor.smear import remove_smear
from detect.survey import measure_flaws
from sim_camera import Meteor
from sim_camera.hostile_settings import typical
from tests.detect.skies import errors_px, meteors_in, search, sky

seeds = st.integers(0, 2**32 - 1)
sides = st.integers(17, 90)
FAINT = Meteor(120.4, 20, 30, 25, 35, 6, 3)


def flaws_of(**hostile):
    frames = sky(width=512, height=192, hostile=hostile).frames(64)
    return measure_flaws((frame.pixels for frame in frames), DetectionSettings().background)


def test_a_clean_camera_has_no_flaw():
    assert flaws_of().in_words() == []


@pytest.mark.parametrize(
    ("hostile", "flaw", "strength"),
    [
        ({"trail_share": 0.25}, "row_trail", 0.25),
        ({"trail_share": -0.1}, "row_trail", -0.1),
        ({"column_trail_share": 0.2}, "column_trail", 0.2),
        ({"denoising_share": 0.5}, "frame_correlation", 0.5),
        ({"pickup_counts": 14}, "pickup_sigma", 0.4),
        ({"smear_share": 0.03, "bright_stars": 8}, "smear", 0.03),
        ({"shake_px": 0.3}, "shake_px", 0.3),
        ({"twinkling": 0.25, "bright_stars": 8}, "twinkling", 0.25),
    ],
    ids=str,
)
def test_each_flaw_is_measured_and_taken_for_no_other(hostile, flaw, strength):
    flaws = flaws_of(**hostile)
    assert asdict(flaws)[flaw] == pytest.approx(strength, rel=0.3)
    assert len(flaws.in_words()) == 1


@pytest.mark.parametrize("parts", ["flaws", "denoising", "flaws denoising"])
def test_a_flawed_camera_gives_the_faint_meteor_and_nothing_else(parts):
    simulator = sky([FAINT], hostile=typical(*parts.split()))
    (event,) = meteors_in(search(simulator.frames(500)))
    assert np.median(errors_px(event, simulator.truth(500)["meteors"][0])) < 2


@given(seeds, st.sampled_from([-0.15, 0.15, 0.3]), st.sampled_from([1, -1]), st.booleans())
def test_a_trail_is_found_with_its_direction_and_undone(seed, share, step, down):
    light = 7 * np.random.default_rng(seed).standard_gamma(4, (32, 96, 96))
    trailed = 500 + np.zeros_like(light)
    along = np.s_[:, ::step] if down else np.s_[:, :, ::step]
    trailed[along] += signal.lfilter([1 - share], [1, -share], light[along], axis=1 if down else 2)
    found = measure_trail(list(trailed.round().astype(np.uint16)))
    assert found[2 * down : 2 * down + 2] == (pytest.approx(share, abs=0.06), step)
    image = trailed[0].astype(np.float32)
    (ChargeTrail(0, 1, share, step) if down else ChargeTrail(share, step)).undo(image)
    assert np.std((image - light[0])[2:-2, 2:-2]) < 0.05 * light.std()


@given(seeds, sides, sides, st.floats(0.005, 0.2))
def test_smear_is_taken_from_each_column(seed, width, height, share):
    light = np.random.default_rng(seed).uniform(0, 100, (height, width)) ** 2
    frame = (light + share * light[1:].mean(axis=0)).astype(np.float32)
    remove_smear(frame, np.zeros_like(frame), share)
    assert np.ptp(frame - light) < 0.05


@given(seeds, sides, sides, st.floats(0.3, 0.8))
def test_noise_that_frames_share_is_taken_out(seed, width, height, share):
    rng, correlation = np.random.default_rng(seed), Correlation(width, 64 + height)
    noise, frames = rng.normal(size=(64 + height, width)), []
    owner = np.zeros(noise.shape, np.uint8)
    for _ in range(48):
        noise = share * noise + (1 - share**2) ** 0.5 * rng.normal(size=noise.shape)
        frames.append((noise * WHITE_UNIT).astype(np.int16))
        correlation.remove(frames[-1], owner)
    assert correlation.in_time == pytest.approx(share, abs=0.06)
    assert abs(np.corrcoef(np.ravel(frames[24:-1]), np.ravel(frames[25:]))[0, 1]) < 0.1


@given(seeds, st.floats(0, 1.2), st.floats(0.5, 1.2))
def test_sums_of_blotchy_noise_get_a_sigma_of_one(seed, blur_px, sigma):
    rng, streak_noise, free = np.random.default_rng(seed), StreakNoise(96, 80), np.zeros((80, 96), np.uint8)
    for _ in range(24):
        noise = ndimage.gaussian_filter(rng.normal(size=free.shape), blur_px)
        white = (noise * sigma / noise.std() * WHITE_UNIT).astype(np.int16)
        streak_noise.measure(white, free, free)
        streak_noise.damp(np.ones((5, 6), np.float32))
        white = white * streak_noise.sheet.repeat(16, axis=0)
    sums = white.reshape(20, BIN_PX, 24, BIN_PX).sum(axis=(1, 3)) / BIN_PX / WHITE_UNIT
    assert sums.std() == pytest.approx(1, abs=0.17)


@given(seeds, sides, sides)
def test_blobs_are_the_touching_cells_of_bright_pixels(seed, width, height):
    lit = np.random.default_rng(seed).random((height, width)) < 0.02
    cells = np.zeros((height // CELL_PX + 3, width // CELL_PX + 3, 4), np.float32)
    found = blob_centres((lit * 9 * WHITE_UNIT).astype(np.int16), np.zeros(lit.shape, np.uint8), cells, 200)
    y, x = np.nonzero(lit)
    lit_cells = np.zeros(cells.shape[:2], bool)
    lit_cells[y // CELL_PX, x // CELL_PX] = True
    labels = ndimage.label(lit_cells, np.ones((3, 3)))[0][y // CELL_PX, x // CELL_PX]
    wanted = [(x + 1j * y)[labels == label].mean() for label in set(labels) if np.sum(labels == label) >= 3]
    assert len(found) == len(wanted)
    assert all(np.abs(found - centre).min() < 1e-2 for centre in wanted)
    assert not cells.any()


@given(seeds, st.sampled_from([0.0, 0.3, 0.7]))
def test_stars_tell_how_the_psf_widens(seed, coma):
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 511, 150) + 1j * rng.uniform(0, 511, 150)
    sigmas = (1 + coma * np.abs(places - 255.5 - 255.5j) ** 2 / (2 * 255.5**2)) * rng.normal(1, 0.03, 150)
    sigmas[:8] *= 2  # double stars
    psf = PsfMap.fitted((512, 512), places, sigmas)
    assert (psf.corner_widening, psf.sigma_px(0j)) == pytest.approx((coma, 1 + coma), abs=0.07)
