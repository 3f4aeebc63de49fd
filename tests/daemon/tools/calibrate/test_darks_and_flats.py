import gzip
import io
import json

import numpy as np
import pytest
from daemon.pipeline.darks import store_dark
from PIL import Image, ImageSequence
from scipy.stats import skew

from calibration.dark import median_dark
from daemon.errors import UserError
from daemon.formats.images import read_calibration_image
from daemon.storage.folder import StationFolder
from daemon.tools.calibrate.flats import make_flat
from daemon.tools.calibrate.inputs import sources
from daemon.tools.calibrate.making import IMAGE_SUFFIXES, write_image
from tests.calibration.skies import CAMERA, FRAMES_APART, START, calibration_in, rms, show, simulator
from tests.daemon.support import refusal, succeed, write_vid

UNEVEN = {"pixel_response_sigma": 0.04, "vignetting": 0.45, "azimuth_deg": 200}
CLOUD = {"hostile": {"cloud_cover": 0.5, "cloud_depth_mag": 1, "cloud_size_px": 150}}


def closed(camera, frames=320):
    return (camera.frame(seq, shutter_open=False) for seq in range(frames))


def flat_error(response, camera):
    return rms(response / (camera.flat / np.median(camera.flat)) - 1)


@pytest.mark.long
def test_a_flat_is_learnt_in_half_an_hour_and_outlasts_cloud_and_a_restart(tmp_path):
    camera, calibration = simulator(**UNEVEN), calibration_in(tmp_path)
    smooth = show(calibration, camera, range(2)).flat
    assert smooth.name == "smooth" and flat_error(smooth.response, camera) < 0.045
    learnt = show(calibration, camera, range(2, 180, 2)).flat
    assert learnt.name.startswith("flat_02F_") and flat_error(learnt.response, camera) < 0.02
    # Had they counted, this many stacks would have brought the next flat.
    assert show(calibration, simulator(**UNEVEN, **CLOUD), range(180, 225)).flat is learnt
    restarted = show(calibration_in(tmp_path), camera, [300]).flat
    assert restarted.name == learnt.name and np.array_equal(restarted.response, learnt.response)


def test_a_flat_from_files_leaves_out_the_cloudy_frames(tmp_path):
    camera, cloudy = simulator(**UNEVEN, sky_electrons=60), simulator(**UNEVEN, **CLOUD, sky_electrons=60)
    seqs = [stack * 6 * FRAMES_APART + seq for stack in range(30) for seq in range(32)]
    frames = ((cloudy if index < 8 * 32 else camera).frame(seq) for index, seq in enumerate(seqs))
    recording = write_vid(tmp_path / "night.vid", frames)
    found = json.loads(succeed("calibrate", "flat", recording, "--out", tmp_path / "flat.tif", "--json").stdout)
    assert found["settled"] and found["cloudy_frames"] >= 6 * 32 and found["bias_counts"] == pytest.approx(500, abs=30)
    assert flat_error(read_calibration_image(tmp_path / "flat.tif", "flat", (256, 256)), camera) < 0.02


def test_a_flat_from_slow_frames_uses_them_all(tmp_path):
    camera = simulator(**UNEVEN, width=96, height=96, frame_period_s=1.5, sky_electrons=60)
    np.save(tmp_path / "dark.npy", np.full((96, 96), 500))
    recording = write_vid(tmp_path / "slow.vid", camera.frames(1200))
    response, found = make_flat(sources([recording]), tmp_path / "dark.npy", None)
    assert found.frames > 1000 and flat_error(response, camera) < 0.02


def test_cloud_darkness_and_a_dark_of_another_size_give_no_flat(tmp_path):
    cloudy = simulator(**CLOUD)
    write_vid(tmp_path / "cloud.vid", (cloudy.frame(stack * 300 + seq) for stack in range(6) for seq in range(32)))
    write_vid(tmp_path / "closed.vid", closed(simulator(), 32))
    np.save(tmp_path / "dark.npy", np.full((256, 256), 500))
    np.save(tmp_path / "small.npy", np.full((64, 64), 500))
    for name, dark, words in [
        ("cloud.vid", None, "cloud.vid: the sky is too cloudy"),
        ("closed.vid", tmp_path / "dark.npy", "closed.vid: the frames are no brighter than a dark"),
        ("cloud.vid", tmp_path / "small.npy", "small.npy: the dark has 64 x 64 pixels"),
    ]:
        with pytest.raises(UserError, match=words):
            make_flat(sources([tmp_path / name]), dark, None)


@pytest.mark.parametrize("count", [3, 8])
def test_the_dark_is_the_median(count):
    frames = np.random.default_rng(count).integers(0, 65_536, (count, 301, 77), np.uint16)
    assert np.array_equal(median_dark(frames)[0], np.median(frames, axis=0))


def test_the_archive_shows_drift_and_a_running_station_takes_the_latest_dark(tmp_path):
    folder, calibration, sky = StationFolder(tmp_path), calibration_in(tmp_path), {"hot_pixel_fraction": 0.001}
    assert show(calibration, simulator(**sky), [0]).dark is None
    first = store_dark(folder, CAMERA, closed(simulator(start=START - 86_400, bias_counts=497, **sky), 330))
    second = store_dark(folder, CAMERA, closed(simulator(**sky), 40))
    assert (first["frames"], first["drift_counts"]) == (320, None) and first["noise_counts"] == pytest.approx(
        8, abs=0.5
    )
    assert second["drift_counts"] == pytest.approx(3, abs=0.1) and 60 <= first["hot_pixels"] <= 66
    assert show(calibration, simulator(**sky), [1]).dark.name == second["name"]
    assert show(calibration_in(tmp_path, calibration={"zero_dark": True}), simulator(**sky), [1]).dark is None
    assert show(calibration_in(tmp_path), simulator(bias_counts=100), [1]).dark is None
    listed = [json.loads(line) for line in succeed("calibrate", "darks", tmp_path, "--json").stdout.splitlines()]
    assert listed == [first | {"camera": "02F"}, second | {"camera": "02F"}]
    with pytest.raises(UserError, match="needs 3 frames"):
        store_dark(folder, CAMERA, [])


def test_a_dark_from_a_folder_of_pictures(tmp_path):
    frames = [frame.pixels for frame in closed(simulator(width=64, height=48, hot_pixel_fraction=0.001), 9)]
    (folder := tmp_path / "darks").mkdir()
    for number, pixels in enumerate(frames):
        Image.fromarray(pixels).save(folder / f"{number}.png")
    found = json.loads(succeed("calibrate", "dark", folder, "--out", tmp_path / "dark.fits", "--json").stdout)
    dark = read_calibration_image(tmp_path / "dark.fits", "dark", (48, 64))
    assert np.array_equal(dark[1:], np.median(frames, axis=0)[1:])
    assert found["hot"] == (np.argwhere(dark[1:] > 545)[:, ::-1] + (0, 1)).tolist() != []
    Image.fromarray(frames[0][:32]).save(folder / "other.png")
    assert "other.png: it has 64 x 32" in refusal("calibrate", "dark", folder, "--out", tmp_path / "again.fits")


@pytest.mark.parametrize("suffix", IMAGE_SUFFIXES)
def test_what_is_written_reads_back(tmp_path, suffix):
    image = np.random.default_rng(0).integers(0, 65_536, (20, 30))
    write_image(tmp_path / f"a{suffix}", image, png_scale=1)
    assert np.array_equal(read_calibration_image(tmp_path / f"a{suffix}", "dark", (20, 30)), image)


@pytest.mark.parametrize("name", ["IS/100x-gain_level-01", "IS/100x-gain_level-06", "GS/25x-gain", "GS/100x-gain"])
def test_the_simulator_has_the_skewness_of_real_emccd_noise(real_data, name):
    path = real_data / "sky" / "emccd" / "lanl" / f"gain-{name}.tif.gz"
    with Image.open(io.BytesIO(gzip.decompress(path.read_bytes()))) as pages:
        real = np.array([np.array(page) for page in ImageSequence.Iterator(pages)], float)
    gain_name = path.name.partition("-")[0]
    bias, read_noise = (
        np.mean(Image.open(path.with_name(f"{gain_name}-gain_no-signal_{what}.tif"))) for what in ("S0", "sigma")
    )
    light, variance = real.mean() - bias, real.var(axis=0).mean()
    gain = (variance - read_noise**2) / (2 * light)
    sensor = {"bias_counts": bias, "read_noise_counts": read_noise, "gain_counts_per_electron": gain}
    blank = {"star_limit_mag": -5, "vignetting": 0, "hot_pixel_fraction": 0, "cosmic_rays_per_s": 0}
    simulated = np.array([f.pixels for f in simulator(**sensor, **blank, sky_electrons=light / gain).frames(8)], float)
    assert (simulated.mean(), simulated.var()) == pytest.approx((real.mean(), variance), rel=0.01)
    real_skew = skew((real - real.mean(axis=0)).ravel())
    print(f"real {real_skew:.3f}, simulated {skew(simulated.ravel()):.3f}")
    assert skew(simulated.ravel()) == pytest.approx(real_skew, abs=0.05)
