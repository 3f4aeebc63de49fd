import json

import av
import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from calibration.ast import AstPlate
from daemon.config.settings import Settings
from daemon.errors import UserError
from daemon.storage.folder import StationFolder
from daemon.tools.calibrate.inputs import sources
from daemon.tools.calibrate.plates import solve_file
from daemon.tools.doctor.flaws import check_flaws
from detect.sensor.flaws import Flaws
from tests.calibration.skies import (
    OVERCAST,
    START,
    apart_deg,
    calibration_in,
    mean_image,
    plate_error_deg,
    show,
    simulator,
)
from tests.daemon.support import refusal, succeed, write_vid

WIDTH_DEG = 7.36


def solved(path, width_deg):
    return solve_file(sources([path])[0], width_deg, None, None).summary(Flaws()).to_map()


@pytest.fixture(scope="module")
def image():
    return mean_image(simulator())


@pytest.fixture(scope="module")
def centre():
    return simulator().pixels_to_j2000(127.5, 127.5, START + 0.25)


@pytest.mark.parametrize("factor", [0.8, 1.2])
def test_every_real_image_is_solved_to_a_pixel(real_data, factor):
    checked = 0
    for folder in (real_data / "sky" / "starfields", real_data / "sky" / "emccd"):
        for name, true in json.loads((folder / "solutions.json").read_text()).items():
            if not name.endswith("DMCdata"):
                found = solved(folder / name, factor * true["fov_x_deg"])
                error_deg = apart_deg((found["ra"], found["dec"]), (true["ra_deg"], true["dec_deg"]))
                assert error_deg * 3600 < true["arcsec_per_px"], name
                assert found["mirrored"] == true["mirrored"]
                checked += 1
    assert checked == 11


def write_deep_colour(path, pixels):
    codec = av.CodecContext.create(path.suffix[1:], "w")
    codec.height, codec.width, codec.pix_fmt = *pixels.shape, "rgb48be" if path.suffix == ".png" else "rgb48le"
    frame = av.VideoFrame.from_ndarray(np.dstack([pixels] * 3).astype(np.uint16), "rgb48le")
    path.write_bytes(b"".join(map(bytes, codec.encode(frame.reformat(format=codec.pix_fmt)) + codec.encode())))


def eight_bits(pixels):
    return Image.fromarray(np.clip((pixels - 500) / 4, 0, 255).astype(np.uint8))


WRITERS = {
    "deep.png": lambda path, pixels: Image.fromarray(pixels.astype(np.uint16)).save(path),
    "deep colour.png": write_deep_colour,
    "deep colour.tiff": write_deep_colour,
    "grey.TIF": lambda path, pixels: eight_bits(pixels).save(path),
    "colour.jpg": lambda path, pixels: eight_bits(pixels).convert("RGB").save(path, quality=92),
    "clear.png": lambda path, pixels: eight_bits(pixels).convert("RGBA").save(path),
    "no suffix": lambda path, pixels: eight_bits(pixels).save(path, "PNG"),
    "tiny units.fits.gz": lambda path, pixels: fits.writeto(path, np.where(pixels < 560, np.nan, pixels * 1e-6)),
    "colour.fits": lambda path, pixels: fits.writeto(path, np.array([pixels] * 3, np.uint16)),
    "mirrored.png": lambda path, pixels: eight_bits(pixels[::-1]).save(path),
    "blurred.png": lambda path, pixels: eight_bits(pixels).resize((1536, 1536), Image.Resampling.BICUBIC).save(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_pictures_of_every_kind_are_solved(tmp_path, image, centre, name):
    WRITERS[name](tmp_path / name, image)
    found = solved(tmp_path / name, WIDTH_DEG)
    assert apart_deg((found["ra"], found["dec"]), centre) < 0.003
    assert found["mirrored"] == name.startswith("mirrored")
    assert found["stars"] > 80


def test_the_command_solves_draws_and_writes_a_plate(tmp_path):
    camera = simulator(azimuth_deg=100, altitude_deg=40, refraction=False)
    recording, ast, drawing = write_vid(tmp_path / "a.vid", camera.frames(20)), tmp_path / "a.ast", tmp_path / "a.png"
    result = succeed("calibrate", "plate", recording, "--fov", 8, "--json", "--out", ast, "--draw", drawing)
    found = json.loads(result.stdout)
    assert apart_deg((found["ra"], found["dec"]), camera.pixels_to_j2000(127.5, 127.5, found["time"])) < 0.001
    assert (found["az"], found["alt"]) == pytest.approx((100, 40), abs=0.001)
    assert found["rms_deg"] < 0.005 and found["stars"] > 200
    assert plate_error_deg(AstPlate.from_bytes(ast.read_bytes()).to_plate(), camera, START) < 0.001
    with Image.open(drawing) as picture:
        assert picture.width > 1000
    assert "--overwrite" in refusal("calibrate", "plate", recording, "--out", ast)


def test_there_is_no_solution_without_stars_or_at_a_wrong_width(tmp_path, image):
    rng, specks = np.random.default_rng(1), np.zeros((256, 256))
    for down, right in ((0, 0), (0, 1), (1, 0), (1, 1)):
        y, x = np.random.default_rng(2).integers(5, 250, (2, 200))
        specks[y + down, x + right] += np.geomspace(50, 3000, 200)
    cases = [
        (np.zeros((256, 256)), 8, "it shows 0 stars"),
        (np.full((256, 256), np.nan), 8, "it shows 0 stars"),
        (rng.normal(500, 10, (256, 256)), 8, "and 8 are needed"),
        (rng.normal(500, 10, (256, 256)) + specks, 8, "fit no star field about 8 degrees"),
        (image, 15, "Give --fov 7.3"),
        (image, 3, "Give --fov 7.3"),
        (image, 170, "Give --fov 7.3"),
    ]
    for pixels, width_deg, cause in cases:
        np.save(tmp_path / "a.npy", pixels)
        with pytest.raises(UserError, match=f"a.npy: no solution.*{cause}"):
            solved(tmp_path / "a.npy", width_deg)


@pytest.mark.parametrize("name", ["a.png", "a.fits", "a.vid", "a.txt"])
@pytest.mark.parametrize("content", [None, b"", b"no picture", b"SIMPLE  =  T", b"\x89PNG\r\n\x1a\n"])
def test_an_unusable_file_is_refused_by_name(tmp_path, name, content):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(UserError, match=name):
        solved(tmp_path / name, 10)


def test_an_overcast_sky_gives_no_plate_and_no_psf(tmp_path):
    found = show(
        calibration_in(tmp_path), simulator(**OVERCAST, hot_pixel_fraction=0.003, cosmic_rays_per_s=200), range(3)
    )
    assert (found.plate, found.psf_sigma_px, found.lost, found.stars_matched) == (None, None, False, 0)
    assert "too few stars" in found.reason


def test_the_command_and_doctor_tell_the_flaws(tmp_path):
    camera = simulator(hostile={"trail_share": 0.2, "shake_px": 0.3, "coma": 0.7})
    recording = write_vid(tmp_path / "recordings" / "a.vid", camera.frames(64))
    flaws = json.loads(succeed("calibrate", "plate", recording, "--fov", 8, "--json").stdout)["flaws"]
    measured = flaws["row_trail"], flaws["shake_px"], flaws["corner_widening"]
    assert measured == pytest.approx((0.2, 0.3, 0.6), rel=0.3)
    station = Settings(camera={"driver": "fake-nuvu"})
    for told in succeed("calibrate", "plate", recording).stdout, str(check_flaws(station, StationFolder(tmp_path))):
        assert all(words in told for words in ("of its charge to the next of its row", "shakes by 0.", "wider"))
        assert "pickup" not in told
