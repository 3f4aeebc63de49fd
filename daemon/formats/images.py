"""Image files, and the dark, flat, mask and plate that a configuration names."""

import stat
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daemon.config.calibration import CalibrationSettings
from daemon.errors import UserError, cause
from detect.calibration.ast import AstPlate

MAX_PIXELS = 8192 * 8192
_MAX_PLATE_BYTES = 16 << 20
# What an image exported at the published station begins with, once the bytes of each pixel are swapped back.
SWAPPED_PNG_MARKS = (b"ViD0", b"ViD\x02")


@dataclass(frozen=True)
class CalibrationImages:
    """Arrays indexed [row, column]; `mask` is True where the sky is ignored."""

    dark: NDArray[np.float32] | None
    flat: NDArray[np.float32] | None
    mask: NDArray[np.bool_] | None
    plate: AstPlate | None


def load_images(settings: CalibrationSettings, width: int, height: int) -> CalibrationImages:
    dark, flat, mask = (
        None if path is None else read_calibration_image(path, role, (height, width))
        for role, path in (("dark", settings.dark), ("flat", settings.flat), ("mask", settings.mask))
    )
    if flat is not None and not np.median(flat) > 0:
        raise UserError(f"{settings.flat}: most of the flat is zero or negative. Give an image of an evenly lit field.")
    if mask is not None and not mask.any():
        raise UserError(f"{settings.mask}: the mask is all black, which hides everything. Paint the open sky white.")
    plate = _read_plate(settings.plate, width, height) if settings.plate else None
    return CalibrationImages(dark, flat, None if mask is None else mask == 0, plate)


def read_calibration_image(path: Path, role: str, shape: tuple[int, ...]) -> NDArray[np.float32]:
    image = read_image(path, role, shape).astype(np.float32)
    if not np.isfinite(image).all():
        raise UserError(f"{path}: the {role} holds NaN or infinity. Replace those pixels, and mask them.")
    return image


def read_image(path: Path, role: str, shape: tuple[int, ...] | None = None) -> NDArray:
    """Grey pixels [row, column], with the first row stored as row 0."""

    def check_size(found: tuple[int, ...]) -> None:
        """Called before the pixels are read, so that a huge image is refused at once."""
        if shape is None and not (len(found) == 2 and min(found) >= 16 and found[0] * found[1] <= MAX_PIXELS):
            size = " x ".join(map(str, reversed(found))) or "0"
            raise UserError(f"{path}: the {role} has {size} pixels. Give one of 16 x 16 to 8192 x 8192.")
        if shape and found != shape:
            size = " x ".join(map(str, reversed(found))) or "0"
            raise UserError(
                f"{path}: the {role} has {size} pixels, but the frames have {shape[1]} x {shape[0]}. "
                f"Give a {role} of this camera."
            )

    try:
        _require_file(path)
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            start = file.read(6)
            if start == b"\x93NUMPY":
                pixels = np.load(path, mmap_mode="r")
                check_size(pixels.shape)
            elif start == b"SIMPLE" or start.startswith(b"\x1f\x8b"):
                pixels = _read_fits(path, check_size)
            else:
                pixels = _read_picture(path, check_size)
            return np.array(pixels, pixels.dtype.newbyteorder("=") if pixels.dtype.kind in "ui" else np.float32)
    except UserError:
        raise
    except Exception as error:  # three libraries, each with many ways to fail on a broken file
        raise UserError(
            f"{path}: cannot read the {role} ({cause(error)}). Give a FITS, PNG, TIFF, JPEG or .npy image."
        ) from error


def _read_plate(path: Path, width: int, height: int) -> AstPlate:
    try:
        _require_file(path)
        with path.open("rb") as file:
            plate = AstPlate.from_bytes(file.read(_MAX_PLATE_BYTES))
        if (plate.width, plate.height) != (width, height):
            raise UserError(
                f"{path}: the plate is for {plate.width} x {plate.height} pixels, but the frames have "
                f"{width} x {height}. Give a plate of this camera."
            )
        plate.to_plate()
    except (OSError, ValueError) as error:
        raise UserError(f"{path}: cannot read the plate ({cause(error)}). Give a binary AST plate.") from error
    return plate


def _require_file(path: Path) -> None:
    """Opening a pipe would wait for ever."""
    if not stat.S_ISREG(path.stat().st_mode):
        raise ValueError("it is a folder or a device, not a file")


def _read_fits(path: Path, check_size: Callable[[tuple[int, ...]], None]) -> NDArray:
    from astropy.io import fits

    with fits.open(path) as units:
        unit = next((unit for unit in units if unit.is_image and unit.shape), None)
        if unit is None:
            raise ValueError("it holds no image")
        shape = tuple(side for side in unit.shape if side != 1)
        coloured = len(shape) == 3 and shape[0] == 3
        check_size(shape[1:] if coloured else shape)
        pixels = np.array(unit.data).squeeze()
    return pixels.mean(axis=0, dtype=np.float32) if coloured else pixels


def _read_picture(path: Path, check_size: Callable[[tuple[int, ...]], None]) -> NDArray:
    from PIL import Image, UnidentifiedImageError

    try:
        picture = Image.open(path, formats=["PNG", "TIFF", "JPEG"])
    except UnidentifiedImageError:
        raise ValueError("it is no image of a known kind") from None
    with picture:
        check_size((picture.height, picture.width))
        if picture.mode[0] not in "IF" and any(";16" in str(tile.args) for tile in picture.tile):
            return _read_deep_colour(path)
        pixels = np.array(picture if picture.mode[0] in "IF" else picture.convert("L"))
    if pixels.dtype == np.uint16 and pixels[0, :2].astype(">u2").tobytes() in SWAPPED_PNG_MARKS:
        pixels = pixels.byteswap()
        pixels[0] = pixels[1]  # row 0 holds the header
    return pixels


def _read_deep_colour(path: Path) -> NDArray:
    """Pillow keeps only 8 of a colour image's 16 bits, and faint stars are in the other 8."""
    import av

    with path.open("rb") as file, av.open(file, "r") as container:
        pixels = next(container.decode(video=0)).to_ndarray(format="rgb48le")
    return np.rint(pixels.mean(axis=-1, dtype=np.float32)).astype(np.uint16)
