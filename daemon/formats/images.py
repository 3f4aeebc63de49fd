"""Image files, and the dark, flat, mask and plate that a configuration names."""

import re
import stat
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquisition.readers import RecordingError
from acquisition.readers.pictures import opened_picture, picture_values, rotation_deg
from calibration.ast import AstPlate
from daemon.config.calibration import CalibrationSettings
from daemon.errors import UserError, cause, tell
from daemon.formats.masks import hidden_by
from daemon.formats.platepar import Platepar
from daemon.storage.painted_masks import NEARLY_ALL, SAME_SHAPE_SHARE
from meteord_client.files import decoded

MAX_PIXELS = 8192 * 8192
_MAX_PLATE_BYTES = 16 << 20


@dataclass(frozen=True)
class CalibrationImages:
    """Arrays indexed [row, column]; `mask` is True where the sky is ignored."""

    dark: NDArray[np.float32] | None
    flat: NDArray[np.float32] | None
    mask: NDArray[np.bool_] | None
    plate: AstPlate | Platepar | None


def load_images(settings: CalibrationSettings, width: int, height: int) -> CalibrationImages:
    dark, flat = (
        None if path is None else read_calibration_image(path, role, (height, width))
        for role, path in (("dark", settings.dark), ("flat", settings.flat))
    )
    if flat is not None and not np.median(flat) > 0:
        raise UserError(f"{settings.flat}: most of the flat is zero or negative. Give an image of an evenly lit field.")
    mask = _read_mask(settings.mask, settings.mask_rotation_deg or 0, (height, width)) if settings.mask else None
    plate = read_plate(settings.plate, width, height) if settings.plate else None
    right, down = settings.flip_steps
    dark, flat = (None if image is None else np.ascontiguousarray(image[::down, ::right]) for image in (dark, flat))
    return CalibrationImages(dark, flat, None if mask is None else np.ascontiguousarray(mask[::down, ::right]), plate)


def misfits(settings: CalibrationSettings, width: int, height: int) -> dict[str, str]:
    """Why each of the four cannot be used with such frames, if it cannot."""
    roles, found = ("dark", "flat", "mask", "plate"), {}
    for role in roles:
        try:
            load_images(settings.model_copy(update=dict.fromkeys(set(roles) - {role})), width, height)
        except UserError as error:
            found[role] = str(error).rstrip(".")
    return found


def check_images(settings: CalibrationSettings, width: int, height: int) -> None:
    """Refuses what cannot be used, and tells what the mask hides."""
    if (mask := load_images(settings, width, height).mask) is None:
        return
    turned = f", once turned back by {settings.mask_rotation_deg} degrees" if settings.mask_rotation_deg else ""
    if not mask.any():
        tell(f"{settings.mask}: warning: the mask hides nothing. Paint what is to be ignored black.")
    elif mask.mean() > NEARLY_ALL:
        tell(f"{settings.mask}: warning: the mask hides nearly all of the picture. Paint the open sky white.")
    else:
        tell(f"{settings.mask}: the mask hides {100 * mask.mean():.2g}% of the picture{turned}.")


def read_calibration_image(path: Path, role: str, shape: tuple[int, ...]) -> NDArray[np.float32]:
    return _finite(path, role, read_image(path, role, shape).astype(np.float32))


def read_image(path: Path, role: str, shape: tuple[int, ...] | None = None) -> NDArray:
    """Grey pixels [row, column], with the first row stored as row 0."""
    pixels = _read_layers(path, role, shape).pixels
    if pixels.ndim == 2:
        return pixels
    grey = pixels.mean(axis=-1, dtype=np.float32)
    return np.rint(grey).astype(pixels.dtype) if pixels.dtype.kind in "ui" else grey


class _Layers(NamedTuple):
    pixels: NDArray  # [row, column], or [row, column, colour]
    alpha: NDArray | None = None
    rotation_deg: int = 0


def _finite(path: Path, role: str, image: NDArray) -> NDArray:
    if not np.isfinite(image).all():
        raise UserError(f"{path}: the {role} holds NaN or infinity. Replace those pixels, and mask them.")
    return image


def _read_mask(path: Path, turned_deg: int, shape: tuple[int, int]) -> NDArray[np.bool_]:
    layers = _read_layers(path, "mask", None)
    painted = np.rot90(hidden_by(_finite(path, "mask", layers.pixels), layers.alpha), layers.rotation_deg // 90)
    if painted.all():
        raise UserError(f"{path}: the mask is all black, which hides everything. Paint the open sky white.")
    # One that fits only unturned was painted on the frames as they are stored.
    for mask in (np.rot90(painted, -turned_deg // 90), painted):
        if abs(mask.shape[0] * shape[1] / (mask.shape[1] * shape[0]) - 1) < SAME_SHAPE_SHARE:
            rows, columns = (
                ((np.arange(new) + 0.5) * old / new).astype(int) for old, new in zip(mask.shape, shape, strict=True)
            )
            return np.ascontiguousarray(mask[np.ix_(rows, columns)])
    raise _wrong_size(path, "mask", painted.shape, shape)


def _wrong_size(path: Path, role: str, found: tuple[int, ...], shape: tuple[int, ...]) -> UserError:
    return UserError(
        f"{path}: the {role} has {' x '.join(map(str, reversed(found))) or 0} pixels, but the frames have "
        f"{shape[1]} x {shape[0]}. Give a {role} of this camera."
    )


def _read_layers(path: Path, role: str, shape: tuple[int, ...] | None) -> _Layers:
    def check_size(found: tuple[int, ...]) -> None:
        """Called before the pixels are read, so that a huge image is refused at once."""
        if shape is None and not (len(found) == 2 and min(found) >= 16 and found[0] * found[1] <= MAX_PIXELS):
            size = " x ".join(map(str, reversed(found))) or "0"
            raise UserError(f"{path}: the {role} has {size} pixels. Give one of 16 x 16 to 8192 x 8192.")
        if shape and found != shape:
            raise _wrong_size(path, role, found, shape)

    try:
        _require_file(path)
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            start = file.read(6)
            if start == b"\x93NUMPY":
                check_size((pixels := np.load(path, mmap_mode="r")).shape)
                layers = _Layers(pixels)
            elif start == b"SIMPLE" or start.startswith(b"\x1f\x8b"):
                layers = _Layers(_read_fits(path, check_size))
            else:
                layers = _read_picture(path, check_size)
            kind = layers.pixels.dtype
            return layers._replace(
                pixels=np.array(layers.pixels, kind.newbyteorder("=") if kind.kind in "ui" else np.float32)
            )
    except UserError:
        raise
    except Exception as error:  # three libraries, each with many ways to fail on a broken file
        reason = "it is no image of a known kind" if isinstance(error, RecordingError) else cause(error)
        raise UserError(
            f"{path}: cannot read the {role} ({reason}). Give a FITS, PNG, TIFF, JPEG, BMP or .npy image."
        ) from error


def read_plate(path: Path, width: int, height: int) -> AstPlate | Platepar:
    try:
        _require_file(path)
        with path.open("rb") as file:
            data = file.read(_MAX_PLATE_BYTES)
        is_json = re.match(r'\s*{\s*"', decoded(data[:100]))
        plate = Platepar.from_text(decoded(data)) if is_json else AstPlate.from_bytes(data)
        if (plate.width, plate.height) != (width, height):
            raise UserError(
                f"{path}: the plate is for {plate.width} x {plate.height} pixels, but the frames have "
                f"{width} x {height}. Give a plate of this camera."
            )
        plate.to_plate()
    except (OSError, ValueError) as error:
        raise UserError(
            f"{path}: cannot read the plate ({cause(error)}). Give an AST plate or an RMS platepar."
        ) from error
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
        colour_axis = shape.index(3) if len(shape) == 3 and 3 in shape else None
        check_size(tuple(side for axis, side in enumerate(shape) if axis != colour_axis))
        pixels = np.array(unit.data).squeeze()
    return pixels if colour_axis is None else np.moveaxis(pixels, colour_axis, -1)


def _read_picture(path: Path, check_size: Callable[[tuple[int, ...]], None]) -> _Layers:
    with opened_picture(path) as picture:
        check_size((picture.height, picture.width))
        pixels = picture_values(path, picture)
        is_layered = picture.has_transparency_data and pixels.itemsize == 1
        return _Layers(pixels, np.array(picture.convert("RGBA"))[..., 3] if is_layered else None, rotation_deg(picture))
