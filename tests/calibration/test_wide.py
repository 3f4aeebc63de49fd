"""Wide and fisheye plates, and the photometry of video."""

import json

import numpy as np
import pytest
from scipy import ndimage

from calibration.calibrator import Calibration, Calibrator, CameraSetup
from calibration.sky import Place, Sky, angle_deg
from calibration.solve import solve
from calibration.stacks import Stack
from calibration.tone import Tone
from daemon.formats.platepar import Platepar
from daemon.storage.calibrations import CalibrationStore
from daemon.tools.calibrate.plates import stars_of
from sim_camera import SimulationSettings, Simulator
from sim_camera.ip_camera.camera import wide_sky
from tests.daemon.support import START, succeed

PLACE = Place(43.1928, -81.3157, 324.0)
on_sphere = Sky(None, None).directions
LENSES = {
    "all-sky": (
        180,
        {"projection": "equisolid", "width": 700, "height": 700, "pixel_scale_arcmin": 14.5, "altitude_deg": 87},
    ),
    "circle": (180, {"width": 900, "height": 600, "pixel_scale_arcmin": 18, "altitude_deg": 90, "star_limit_mag": 5}),
    "straight": (
        75,
        {"projection": "rectilinear", "width": 640, "height": 480, "pixel_scale_arcmin": 9, "altitude_deg": 60},
    ),
}


def simulated(**settings):
    simulator = Simulator(wide_sky(SimulationSettings(seed=2, roll_deg=25, **settings)), START, meteors=[])
    return simulator, [simulator.frame(seq).pixels for seq in range(12)]


@pytest.mark.parametrize("name", LENSES)
def test_a_wide_lens_is_solved_blind(name):
    width_deg, settings = LENSES[name]
    simulator, frames = simulated(**settings)
    image, is_mirrored = np.mean(frames, axis=0), name == "circle"
    plate = solve(stars_of(image[:, ::-1] if is_mirrored else image), width_deg, PLACE, START + 0.24).plate
    pixels = plate.grid(21)
    seen = np.column_stack([plate.width - 1 - pixels[:, 0], pixels[:, 1]]) if is_mirrored else pixels
    is_up = simulator.pixels_to_horizon(*seen.T)[1] > 10
    true = Sky(PLACE, plate.time).directions(*simulator.pixels_to_j2000(*seen[is_up].T, plate.time))
    assert plate.mirrored == is_mirrored
    assert np.sqrt(((plate.pixels(true) - pixels[is_up]) ** 2).sum(axis=1).mean()) < 0.3
    assert np.abs(plate.pixels(plate.directions(pixels[is_up])) - pixels[is_up]).max() < 0.01


@pytest.mark.parametrize(("shape", "lamps"), [(2, 0), (0.9, 0), (1, 30)])
def test_a_plate_is_found_with_lamps_or_with_pixels_that_are_not_square(shape, lamps):
    simulator, frames = simulated(width=720, height=400)
    image, rng = np.mean(frames, axis=0), np.random.default_rng(0)
    image = ndimage.zoom(image, (1, 1 / shape), order=1, grid_mode=True, mode="nearest")
    ground = np.zeros(image.shape)
    ground[rng.integers(330, 395, lamps), rng.integers(5, 715, lamps)] = rng.uniform(2e4, 2e5, lamps)
    calibrator = Calibrator(CameraSetup("CAM1", np.zeros(image.shape, bool), 1e6, PLACE, 86, True), Calibration())
    plate = calibrator.update(Stack([image + ndimage.gaussian_filter(ground, 1.1)], [START], 0.48), None).plate
    seen = (plate.grid() + 0.5) * (shape, 1) - 0.5
    true = Sky(PLACE, plate.time).directions(*simulator.pixels_to_j2000(*seen.T, plate.time))
    assert np.median(angle_deg(plate.directions(plate.grid()), true)) < 0.04
    flipped = plate.scaled(np.array([-1, 1])).directions(np.array([plate.width - 11.0, 20]))
    assert angle_deg(flipped, plate.directions(np.array([10.0, 20]))) < 1e-6


def test_a_plate_is_found_though_the_brightest_lights_are_no_stars():
    _, frames = simulated(width=720, height=400)
    stars = stars_of(np.mean(frames, axis=0))
    stars = stars.only(np.r_[np.zeros(6, int), np.arange(len(stars))])
    stars.pixels[:6] = np.random.default_rng(0).uniform((200, 100), (520, 300), (6, 2))
    assert solve(stars, 86, PLACE, START).plate.stars > 50


def test_noise_fits_no_wide_field():
    rng = np.random.default_rng(0)
    image, (y, x) = rng.normal(100, 1, (300, 400)), np.mgrid[:300, :400]
    for across, down, peak in rng.uniform((0, 0, 10), (400, 300, 200), (120, 3)):
        image += peak * np.exp(-((x - across) ** 2 + (y - down) ** 2) / 2)
    assert solve(stars_of(image), 90, None, None) is None


def test_gamma_extinction_and_lens_are_measured_with_nothing_given_and_stored(tmp_path):
    _, frames = simulated(width=960, height=540, altitude_deg=35, extinction_mag=0.4)
    levels = [
        np.rint(16 + 219 * (np.clip(frame - 500.0, 0, 15_500) / 15_500) ** 0.45).astype(np.uint16) for frame in frames
    ]
    setup = CameraSetup("CAM1", np.zeros((540, 960), bool), 235, PLACE, is_video=True)
    calibrator = Calibrator(setup, Calibration())
    found = calibrator.update(Stack(levels, [START + 0.04 * seq for seq in range(12)], 0.04), None)
    assert found.tone.gamma == pytest.approx(0.45, abs=0.05)
    assert found.dimming.per_airmass == pytest.approx(0.4, abs=0.12)
    assert found.photometry.unevenness_mag(found.flat) < 0.05
    *_, mags, _, sums = found.glimpse.stars[found.glimpse.stars[:, -1] > 0].T
    own = mags + 2.5 * np.log10(sums)
    bright, faint = (np.median(part) for part in np.array_split(own[np.argsort(mags)], 8)[::7])
    assert [bright, faint] == pytest.approx([found.zero_point_mag] * 2, abs=0.12)  # as the dashboard plots them
    CalibrationStore([tmp_path], "CAM1", (960, 540)).save_plate(found, "")
    stored = CalibrationStore([tmp_path], "CAM1", (960, 540)).plate(START, PLACE).plate
    assert stored.shift_px(found.plate) < 1e-6


@pytest.mark.parametrize("length_px", [0, 12])
def test_a_sum_of_levels_gives_the_light_back(length_px):
    y, x = np.mgrid[-15:16, -30:31]
    shape = np.mean([np.exp(-((x - at) ** 2 + y**2) / 4.5) for at in np.linspace(-0.5, 0.5, 41) * length_px], axis=0)
    sums = np.array([(30 * ((1 + peak * shape) ** 0.45 - 1)).sum() for peak in (0.01, 1, 100)])
    light = Tone(0.45, 16, 46).light(sums, np.full(3, 46.0), 1.5, length_px)
    assert light / light[0] == pytest.approx([1, 100, 10_000], rel=0.12) and light[0] == pytest.approx(
        sums[0], rel=0.01
    )


def published_picks(folder):
    picks = {}
    for line in (folder / "FTPdetectinfo.txt").read_text().splitlines():
        if line.startswith("FF_"):
            rows = picks[line] = []
        elif len(words := line.split()) == 9 and words[0][0].isdigit():
            rows.append([float(word) for word in words[1:5]])
    return {name: np.array(rows) for name, rows in picks.items()}


@pytest.mark.parametrize("block", [1, 6])
def test_a_real_block_agrees_with_the_published_positions(real_data, block):
    name, picks = list(published_picks(real_data / "sky/rms_ff").items())[block]
    at = [word for x, y in picks[:, :2] for word in ("--at", f"{x},{y}")]
    found = json.loads(
        succeed("calibrate", "plate", real_data / f"sky/rms_ff/{name}.gz", "--fov", 80, *at, "--json").stdout
    )
    ours = on_sphere(*np.transpose([(place["ra"], place["dec"]) for place in found["at"]]))
    assert np.median(angle_deg(ours, on_sphere(*picks[:, 2:].T))) < 0.04


def test_a_platepar_gives_the_published_positions(real_data):
    name = "FF_UK0006_20230422_014402_836_0507136.fits"  # whose platepar lists that block's own stars
    platepar = Platepar.model_validate(json.loads((real_data / "sky/rms_ff/platepars.json").read_text())[name])
    picks, plate = published_picks(real_data / "sky/rms_ff")[name], platepar.to_plate()
    ours = on_sphere(*Sky(plate.place, plate.time).j2000(plate.directions(picks[:, :2])))
    assert angle_deg(ours, on_sphere(*picks[:, 2:].T)).max() < 0.03
