"""The dark, flat and mask that a configuration names."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daemon.config.calibration import CalibrationSettings
from daemon.errors import UserError, cause

# What an image exported at the published station begins with, once the bytes of each pixel are swapped back.
SWAPPED_PNG_MARKS = (b"ViD0", b"ViD\x02")


@dataclass(frozen=True)
class CalibrationImages:
    """Arrays indexed [row, column]; `mask` is True where the sky is ignored."""

    dark: NDArray[np.float32] | None
    flat: NDArray[np.float32] | None
    mask: NDArray[np.bool_] | None


def load_images(settings: CalibrationSettings, width: int, height: int) -> CalibrationImages:
    dark, flat, mask = (
        None if path is None else _read(path, role, (height, width))
        for role, path in (("dark", settings.dark), ("flat", settings.flat), ("mask", settings.mask))
    )
    if flat is not None and not np.median(flat) > 0:
        raise UserError(f"{settings.flat}: most of the flat is zero or negative. Give an image of an evenly lit field.")
    if mask is not None and not mask.any():
        raise UserError(f"{settings.mask}: the mask is all black, which hides everything. Paint the open sky white.")
    return CalibrationImages(dark, flat, None if mask is None else mask == 0)


def _read(path: Path, role: str, shape: tuple[int, int]) -> NDArray[np.float32]:
    def check_size(found: tuple[int, ...]) -> None:
        """Called before the pixels are read, so that a huge image is refused at once."""
        if found != shape:
            size = " x ".join(map(str, reversed(found))) or "0"
            raise UserError(
                f"{path}: the {role} has {size} pixels, but the frames have {shape[1]} x {shape[0]}. "
                f"Give a {role} of this camera."
            )

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            start = file.read(6)
            if start == b"\x93NUMPY":
                pixels = np.load(path, mmap_mode="r")
                check_size(pixels.shape)
            elif start == b"SIMPLE" or start.startswith(b"\x1f\x8b"):
                pixels = _read_fits(path, check_size)
            else:
                pixels = _read_picture(path, check_size)
            image = np.array(pixels, np.float32)
    except UserError:
        raise
    except Exception as error:  # three libraries, each with many ways to fail on a broken file
        raise UserError(
            f"{path}: cannot read the {role} ({cause(error)}). Give a FITS, PNG, TIFF or .npy image."
        ) from error
    if not np.isfinite(image).all():
        raise UserError(f"{path}: the {role} holds NaN or infinity. Replace those pixels, and mask them.")
    return image


def _read_fits(path: Path, check_size: Callable[[tuple[int, ...]], None]) -> NDArray:
    from astropy.io import fits

    with fits.open(path) as units:
        unit = next((unit for unit in units if unit.is_image and unit.shape), None)
        if unit is None:
            raise ValueError("it holds no image")
        check_size(tuple(side for side in unit.shape if side != 1))
        return np.array(unit.data).squeeze()


def _read_picture(path: Path, check_size: Callable[[tuple[int, ...]], None]) -> NDArray:
    from PIL import Image

    with Image.open(path, formats=["PNG", "TIFF"]) as picture:
        check_size((picture.height, picture.width))
        pixels = np.array(picture if picture.mode[0] in "IF" else picture.convert("L"))
    if pixels.dtype == np.uint16 and pixels[0, :2].astype(">u2").tobytes() in SWAPPED_PNG_MARKS:
        pixels = pixels.byteswap()
        pixels[0] = pixels[1]  # row 0 holds the header
    return pixels
