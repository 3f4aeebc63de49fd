"""The images in a FITS file, read plane by plane, so that memory does not grow with the file."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquisition.readers import fits_times
from acquisition.readers.recording import RecordingError, require_size

MAGIC = b"SIMPLE"
_BLOCK_BYTES, _CARD_BYTES = 2880, 80
_MAX_HEADER_BLOCKS = 300
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_KEYS = ("EXTNAME", "CAMNO", "NFRAMES", *fits_times.KEYS)


@dataclass(frozen=True)
class Unit:
    """An image or a cube. `cards` holds those of its header, and of the file's first, that we have a use for."""

    offset: int
    sides: tuple[int, ...]  # in the order of FITS, the fastest first
    colour_axis: int | None
    stored_type: str
    gain: float
    zero: float
    cards: fits_times.Cards

    @property
    def size(self) -> tuple[int, int]:
        width, height = self._grey_sides[:2]
        return width, height

    @property
    def planes(self) -> int:
        return math.prod(self._grey_sides[2:])

    @property
    def bits(self) -> int:
        return 8 if self.stored_type == "u1" and (self.gain, self.zero) == (1, 0) else 16

    @property
    def _grey_sides(self) -> list[int]:
        return [side for axis, side in enumerate(self.sides) if axis != self.colour_axis]

    def plane(self, file: BufferedIOBase, index: int = 0) -> NDArray:
        """[row, column], or [row, column, colour]. Raises EOFError where the file is cut short."""
        if self.colour_axis is None:
            return self._block(file, self.sides[:2], index)
        if self.colour_axis == 3:  # each colour is a cube of its own
            return np.dstack([self._block(file, self.sides[:2], index + k * self.planes) for k in range(3)])
        return np.moveaxis(self._block(file, self.sides[:3], index), 2 - self.colour_axis, -1)[..., :3]

    def _block(self, file: BufferedIOBase, sides: tuple[int, ...], index: int) -> NDArray:
        block_bytes = math.prod(sides) * np.dtype(self.stored_type).itemsize
        file.seek(self.offset + index * block_bytes)
        data = file.read(block_bytes)
        if len(data) < block_bytes:
            raise EOFError
        stored = np.frombuffer(data, self.stored_type).reshape(sides[::-1])
        if (self.stored_type, self.gain, self.zero) == (">i2", 1, 32_768):  # how FITS holds unsigned counts
            return stored.view(">u2") ^ np.uint16(0x8000)
        return stored if (self.gain, self.zero) == (1, 0) else stored * float(self.gain) + float(self.zero)


def units_of(path: Path, file: BufferedIOBase) -> Iterator[Unit]:
    """Skips tables. The file may be read between two units."""
    offset, shared = 0, None
    while header := _header_at(file, offset):
        offset = file.tell()
        cards = {key: header[key] for key in _KEYS if key in header}
        shared = cards if shared is None else shared
        if header.get("ZIMAGE"):
            raise RecordingError(f"{path}: its image is compressed in tiles; unpack it with funpack")
        sides = [int(header[f"NAXIS{axis}"]) for axis in range(1, header["NAXIS"] + 1)]
        if min(sides, default=0) < 0 or header.get("PCOUNT", 0) < 0 or header["BITPIX"] not in _TYPES:
            raise ValueError("its FITS header is impossible")
        if header.get("XTENSION", "IMAGE") == "IMAGE" and len(sides) >= 2 and all(sides):
            used = (*sides[:2], *(side for side in sides[2:] if side > 1))
            # No picture is 3 or 4 pixels wide, and no recording is 3 frames long.
            colours = [axis for axis, side in enumerate(used) if used[2:] and side in ((3, 4) if axis < 2 else (3,))]
            if len(used) - bool(colours) > 3:
                raise RecordingError(f"{path}: it has more axes than x, y, colour and time; save it as a cube")
            scaling = header.get("BSCALE", 1), header.get("BZERO", 0)
            unit = Unit(offset, used, next(iter(colours), None), _TYPES[header["BITPIX"]], *scaling, shared | cards)
            require_size(path, *unit.size)
            yield unit
        data_bytes = abs(header["BITPIX"]) // 8 * (math.prod(sides) + header.get("PCOUNT", 0)) if sides else 0
        offset += -(-data_bytes // _BLOCK_BYTES) * _BLOCK_BYTES


def _header_at(file: BufferedIOBase, offset: int) -> dict[str, Any] | None:
    """Its durations are turned into seconds."""
    from astropy.io import fits

    file.seek(offset)
    header: dict[str, Any] = {}
    comments: dict[str, str] = {}
    for _ in range(_MAX_HEADER_BLOCKS):
        block = file.read(_BLOCK_BYTES).decode("ascii", "replace")
        if not header and not block.startswith(("SIMPLE", "XTENSION")):
            return None
        if len(block) < _BLOCK_BYTES:
            raise EOFError
        for at in range(0, _BLOCK_BYTES, _CARD_BYTES):
            text = block[at : at + _CARD_BYTES]
            if text.rstrip() == "END":
                durations = (key for key in fits_times.DURATION_KEYS if isinstance(header.get(key), int | float))
                return header | {key: header[key] * fits_times.unit_s(comments[key], header) for key in durations}
            try:
                with warnings.catch_warnings(action="ignore"):
                    card = fits.Card.fromstring(text)
                    comments.setdefault(card.keyword, card.comment)
                    header.setdefault(card.keyword, card.value)
            except (fits.VerifyError, ValueError):
                continue  # camera programs write cards that break the standard, but seldom those that matter
    raise ValueError("its FITS header has no end")
