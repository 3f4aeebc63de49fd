"""Picture files, through Pillow."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquisition.readers.decoding import decoded, opened_video
from acquisition.readers.packing import open_unpacked
from acquisition.readers.recording import RecordingError
from acquisition.vid_format import MAGIC, PNG_EXPORT_MAGIC

# Named, since Pillow would hand some others to an outside program.
_FORMATS = ("PNG", "TIFF", "JPEG", "BMP", "PPM", "GIF", "WEBP", "JPEG2000", "TGA", "PCX")
_ORIENTATION, _EXIF_TABLE, _TAKEN, _TAKEN_FRACTION, _TAKEN_ZONE = 0x0112, 0x8769, 0x9003, 0x9291, 0x9011
_ROTATIONS_DEG = {3: 180, 6: 270, 8: 90}


@contextmanager
def opened_picture(path: Path) -> Iterator[Any]:
    from PIL import Image, UnidentifiedImageError

    with open_unpacked(path) as file, ExitStack() as stack:
        try:
            with warnings.catch_warnings(action="ignore"):
                picture = stack.enter_context(Image.open(file, formats=_FORMATS))  # type: ignore[arg-type]
        except UnidentifiedImageError:
            raise RecordingError(f"{path}: this is no image that can be read; copy it again, or remove it") from None
        yield picture


def picture_values(path: Path, picture: Any) -> NDArray:
    """[row, column], or [row, column, colour]."""
    is_deep = any(";16" in str(tile.args) or "65535" in str(tile.args) for tile in picture.tile)
    if is_deep and picture.mode.startswith("RGB") and not picture.tell():  # Pillow would keep only 8 of its bits
        with opened_video(path) as stream:
            return np.asarray(next(decoded(stream)).to_ndarray(format="rgb48le"))
    is_grey = picture.mode[0] in "IF" or picture.mode == "L"
    pixels = np.array(picture if is_grey else picture.convert("L" if picture.mode in ("1", "LA") else "RGB"))
    if pixels.dtype == np.uint16 and pixels[0, :2].astype(">u2").tobytes() in (MAGIC, PNG_EXPORT_MAGIC):
        pixels = pixels.byteswap()  # as the published station exports them, with a header in row 0
        pixels[0] = pixels[1]
    return pixels


def rotation_deg(picture: Any) -> int:
    """Anticlockwise, by which a viewer turns the values. Pillow turns a TIFF itself."""
    return _ROTATIONS_DEG.get(picture.getexif().get(_ORIENTATION), 0) if picture.format != "TIFF" else 0


def time_taken(path: Path) -> str:
    """What a photograph's EXIF says, in the form of ISO 8601, or nothing."""
    with suppress(Exception), opened_picture(path) as picture, warnings.catch_warnings(action="ignore"):
        exif = picture.getexif().get_ifd(_EXIF_TABLE)
        fraction = str(exif.get(_TAKEN_FRACTION, "")).strip(" \0") or "0"
        return f"{exif[_TAKEN].replace(':', '-', 2)}.{fraction}{exif.get(_TAKEN_ZONE, '')}"
    return ""
