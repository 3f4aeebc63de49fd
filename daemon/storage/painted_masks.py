"""The masks that an owner has painted. They are numbered PNG files, in which black hides. The last one holds."""

import io
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from PIL.PngImagePlugin import PngImageFile, PngInfo

from acquisition.vid_format import MAX_SIDE_PX
from daemon.errors import UserError, cause
from meteord_client.files import write_whole

VERSION = 1
_VERSION_KEY = "meteord mask version"
SAME_SHAPE_SHARE = 0.02  # of the ratio of the sides, within which a mask of another size is scaled
NEARLY_ALL = 0.98

Mask = NDArray[np.bool_]


def last_mask(calibrations: Iterable[Path], camera: str) -> Path | None:
    """From the first of the folders that has one."""
    for folder in calibrations:
        if numbered := _numbered(folder, camera):
            return numbered[max(numbered)]
    return None


def mask_path(calibrations: Path, name: str) -> Path:
    return calibrations / "masks" / name


def split_mask_names(names: str, camera: str) -> tuple[str, str]:
    """An event's `calibration.mask`, as the name of the configuration's mask and of the painted one, or empty text."""
    given, _, last = names.rpartition(" + ")
    return (given, last) if _pattern(camera).fullmatch(last) else (names, "")


def read_mask(path: Path, size: tuple[int, int]) -> Mask:
    """For frames of that width and height. It is scaled if they have its shape."""
    try:
        hidden = hidden_in(path.read_bytes())
    except (OSError, UserError) as error:
        raise UserError(f"{path}: cannot use the painted mask ({cause(error).rstrip('.')}). Paint it again.") from error
    if abs(hidden.shape[1] * size[1] / (hidden.shape[0] * size[0]) - 1) > SAME_SHAPE_SHARE:
        raise UserError(f"{path}: this mask was painted on a picture of another shape. Paint it again.")
    return np.array(Image.fromarray(hidden).resize(size, Image.Resampling.NEAREST))


def store_mask(calibrations: Path, camera: str, hidden: Mask) -> None:
    if hidden.mean() > NEARLY_ALL:
        raise UserError("this mask hides nearly all of the picture. Leave the open sky unpainted.")
    number = max(_numbered(calibrations, camera), default=0) + 1
    write_whole(mask_path(calibrations, f"mask_{camera}_{number:04}.png"), mask_png(hidden))


def mask_png(hidden: Mask) -> bytes:
    file, notes = io.BytesIO(), PngInfo()
    notes.add_text(_VERSION_KEY, str(VERSION))
    Image.fromarray(~hidden).save(file, "PNG", pnginfo=notes)
    return file.getvalue()


def hidden_in(png: bytes) -> Mask:
    """What is clear counts as white."""
    try:
        picture = PngImageFile(io.BytesIO(png))
        if max(picture.size) > MAX_SIDE_PX:
            raise UserError(f"the mask has over {MAX_SIDE_PX:,} pixels on a side.")
        if picture.info.get(_VERSION_KEY, str(VERSION)) != str(VERSION):
            raise UserError("the mask is of a later release.")
        on_white = Image.alpha_composite(Image.new("RGBA", picture.size, "white"), picture.convert("RGBA"))
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise UserError("the mask is no whole PNG picture.") from error
    return np.asarray(on_white.convert("L")) < 128


def _pattern(camera: str) -> re.Pattern[str]:
    return re.compile(rf"mask_{re.escape(camera)}_([0-9]{{4,9}})\.png")


def _numbered(calibrations: Path, camera: str) -> dict[int, Path]:
    pattern = _pattern(camera)
    with suppress(OSError):
        return {
            int(name[1]): path for path in (calibrations / "masks").iterdir() if (name := pattern.fullmatch(path.name))
        }
    return {}
