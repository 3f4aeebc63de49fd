"""The images in a FITS file, read plane by plane, so that memory does not grow with the file."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquisition.readers.labels import time_in_text
from acquisition.readers.recording import RecordingError, require_size

MAGIC = b"SIMPLE"
_BLOCK_BYTES, _CARD_BYTES = 2880, 80
_MAX_HEADER_BLOCKS = 300
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_RATE_KEYS = ("FPS", "FRAMERAT", "FRATE")
# The exposure comes last, since it leaves out the time between frames. KCT is Andor's kinetic cycle time.
_PERIOD_KEYS = ("FRAMETIM", "KCT", "CADENCE", "TIMEDEL", "EXPTIME", "EXPOSURE")
_OTHER_KEYS = ("EXTNAME", "CAMNO", "NFRAMES", "DATE-OBS", "DATE-BEG", "TIME-OBS", "MJD-OBS", "CDELT3", "CUNIT3")
_UNIX_EPOCH_MJD = 40_587


@dataclass(frozen=True)
class Unit:
    """An image or a cube. `cards` holds those of its header, and of the file's first, that we have a use for."""

    offset: int
    size: tuple[int, int]
    planes: int
    stored_type: str
    gain: float
    zero: float
    cards: Mapping[str, Any]

    @property
    def bits(self) -> int:
        return 8 if self.stored_type == "u1" and (self.gain, self.zero) == (1, 0) else 16

    @property
    def start_time(self) -> float | None:
        date, day = self.cards.get("DATE-OBS"), self._positive("MJD-OBS")
        texts = self.cards.get("DATE-BEG"), date, f"{date}T{self.cards.get('TIME-OBS')}"
        from_day = (day - _UNIX_EPOCH_MJD) * 86_400 if day and _UNIX_EPOCH_MJD < day < 90_000 else None
        return next(filter(None, map(time_in_text, texts)), from_day)

    @property
    def frame_period_s(self) -> float | None:
        if rate := next(filter(None, map(self._positive, _RATE_KEYS)), None):
            return 1 / rate
        keys = ("CDELT3", *_PERIOD_KEYS) if self.cards.get("CUNIT3") == "s" else _PERIOD_KEYS
        return next(filter(None, map(self._positive, keys)), None)

    def plane(self, file: BufferedIOBase, index: int = 0) -> NDArray:
        """Raises EOFError where the file is cut short."""
        width, height = self.size
        plane_bytes = width * height * np.dtype(self.stored_type).itemsize
        file.seek(self.offset + index * plane_bytes)
        data = file.read(plane_bytes)
        if len(data) < plane_bytes:
            raise EOFError
        stored = np.frombuffer(data, self.stored_type).reshape(height, width)
        if (self.stored_type, self.gain, self.zero) == (">i2", 1, 32_768):  # how FITS holds unsigned counts
            return stored.view(">u2") ^ np.uint16(0x8000)
        return stored if (self.gain, self.zero) == (1, 0) else stored * float(self.gain) + float(self.zero)

    def _positive(self, key: str) -> float | None:
        try:
            value = float(self.cards[key])
        except (KeyError, TypeError, ValueError):
            return None
        return value if 0 < value < math.inf else None


def units_of(path: Path, file: BufferedIOBase) -> Iterator[Unit]:
    """Skips tables. The file may be read between two units."""
    offset, shared = 0, None
    while header := _header_at(file, offset):
        offset = file.tell()
        cards = {key: header[key] for key in (*_RATE_KEYS, *_PERIOD_KEYS, *_OTHER_KEYS) if key in header}
        shared = cards if shared is None else shared
        if header.get("ZIMAGE"):
            raise RecordingError(f"{path}: its image is compressed in tiles; unpack it with funpack")
        sides = [int(header[f"NAXIS{axis}"]) for axis in range(1, header["NAXIS"] + 1)]
        if min(sides, default=0) < 0 or header.get("PCOUNT", 0) < 0 or header["BITPIX"] not in _TYPES:
            raise ValueError("its FITS header is impossible")
        if header.get("XTENSION", "IMAGE") == "IMAGE" and len(sides) >= 2 and all(sides):
            if sum(side > 1 for side in sides[2:]) > 1:
                raise RecordingError(f"{path}: it has more axes than x, y and time; save one colour as a cube")
            size, scaling = require_size(path, *sides[:2]), (header.get("BSCALE", 1), header.get("BZERO", 0))
            yield Unit(offset, size, math.prod(sides[2:]), _TYPES[header["BITPIX"]], *scaling, shared | cards)
        data_bytes = abs(header["BITPIX"]) // 8 * (math.prod(sides) + header.get("PCOUNT", 0)) if sides else 0
        offset += -(-data_bytes // _BLOCK_BYTES) * _BLOCK_BYTES


def _header_at(file: BufferedIOBase, offset: int) -> dict[str, Any] | None:
    from astropy.io import fits

    file.seek(offset)
    header: dict[str, Any] = {}
    for _ in range(_MAX_HEADER_BLOCKS):
        block = file.read(_BLOCK_BYTES).decode("ascii", "replace")
        if not header and not block.startswith(("SIMPLE", "XTENSION")):
            return None
        if len(block) < _BLOCK_BYTES:
            raise EOFError
        for at in range(0, _BLOCK_BYTES, _CARD_BYTES):
            text = block[at : at + _CARD_BYTES]
            if text.rstrip() == "END":
                return header
            try:
                with warnings.catch_warnings(action="ignore"):
                    card = fits.Card.fromstring(text)
                    header.setdefault(card.keyword, card.value)
            except (fits.VerifyError, ValueError):
                continue  # camera programs write cards that break the standard, but seldom those that matter
    raise ValueError("its FITS header has no end")
