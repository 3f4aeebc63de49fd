import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from daemon.config.calibration import CalibrationSettings
from daemon.errors import UserError
from daemon.formats.images import load_images


def save(path, pixels):
    if path.suffix == ".fits":
        fits.writeto(path, pixels)
    elif path.suffix == ".npy":
        np.save(path, pixels)
    else:
        Image.fromarray(pixels).save(path)
    return path


@pytest.mark.parametrize("suffix", [".fits", ".npy", ".png", ".tif"])
def test_images_keep_their_values_and_orientation(tmp_path, suffix):
    pixels = (np.arange(20 * 30).reshape(20, 30) * 100).astype(np.uint16)
    path = save(tmp_path / f"image{suffix}", pixels)
    images = load_images(CalibrationSettings(dark=path, flat=path, mask=path), 30, 20)
    assert np.array_equal(images.dark, pixels) and np.array_equal(images.flat, pixels)
    assert np.argwhere(images.mask).tolist() == [[0, 0]]
    with pytest.raises(UserError, match="the dark has 30 x 20 pixels, but the frames have 20 x 30"):
        load_images(CalibrationSettings(dark=path), 20, 30)
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(UserError, match="cannot read the dark"):
        load_images(CalibrationSettings(dark=path), 30, 20)


def test_a_png_with_swapped_bytes_is_put_right(tmp_path):
    pixels = np.full((20, 30), 500, "<u2")
    pixels[0, :2] = np.frombuffer(b"ViD\x02", "<u2")
    path = save(tmp_path / "bias.png", pixels.byteswap())
    assert (load_images(CalibrationSettings(dark=path), 30, 20).dark == 500).all()


@pytest.mark.parametrize(
    ("role", "value", "told"), [("dark", np.nan, "NaN"), ("flat", 0, "zero"), ("mask", 0, "black")]
)
def test_useless_images_are_refused(tmp_path, role, value, told):
    path = save(tmp_path / "image.npy", np.full((20, 30), value))
    with pytest.raises(UserError, match=told):
        load_images(CalibrationSettings(**{role: path}), 30, 20)
