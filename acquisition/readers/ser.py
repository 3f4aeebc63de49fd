"""SER files, by version 3 of the specification and by what capture programs really write."""

import struct
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from acquisition.readers.labels import Labels
from acquisition.readers.packing import open_unpacked, packer_of
from acquisition.readers.recording import Numbered, RecordingError, TimedRecording, cut_short, require_size
from acquisition.readers.timing import Stated, TimeEvidence
from acquisition.vid_format import LAST_TIME
from kernels.counts import Scale

MAGIC = b"LUCAM-RECORDER"
_HEADER = struct.Struct("<14s7i120x2q")
_COLOUR_IDS = (100, 101)  # RGB and BGR; all others have one plane
_TICKS_PER_S, _UNIX_EPOCH_TICKS = 10**7, 62_135_596_800 * 10**7  # from the year 1
_TICK_BITS = 2**62 - 1  # the two highest are .NET's mark of the zone
_ZONE_STEP_S = 900


@dataclass(frozen=True, kw_only=True)
class SerFile(TimedRecording):
    shape: tuple[int, ...]
    stored_type: str
    scale: Scale
    is_cut: bool

    def _read(self, start: int) -> Numbered:
        with open_unpacked(self.path) as file:
            for position in range(start, self.frames):
                pixels = _stored(file, position, self.shape, self.stored_type)
                yield position, self._frame(position, self.scale.counts(pixels))
        if self.is_cut:
            raise cut_short(self.path, self.frames)


def open_ser(path: Path, file: BufferedIOBase, labels: Labels) -> SerFile:
    file.seek(0)
    if len(header := file.read(_HEADER.size)) < _HEADER.size:
        raise EOFError
    _, _, colour_id, order_flag, width, height, bits, promised, local_ticks, utc_ticks = _HEADER.unpack(header)
    if not 1 <= bits <= 16 or promised < 0:
        raise RecordingError(f"{path}: this is no SER file, as its header is impossible; check what wrote it")
    size = require_size(path, width, height)
    shape, value_bytes = (height, width, 3) if colour_id in _COLOUR_IDS else (height, width), 1 + (bits > 8)
    frame_bytes = int(np.prod(shape)) * value_bytes
    held = (file.seek(0, 2) - _HEADER.size) // frame_bytes
    frames = min(promised or held, held)  # a program that crashed has left the count at 0
    if not frames:
        raise cut_short(path, 0)
    stored_type = "u1" if value_bytes == 1 else _byte_order(_stored(file, frames // 2, shape, "<u2"), order_flag)
    sample = _stored(file, frames // 2, shape, stored_type)
    file.seek(_HEADER.size + frames * frame_bytes)
    trailer = file.read(8 * frames) if frames == promised else b""
    stamps_s = np.full(frames, np.nan)
    stamps_s[: len(trailer) // 8] = _unix_times(np.frombuffer(trailer[: len(trailer) // 8 * 8], "<i8"))
    local_time, utc_time = _unix_times(np.array([local_ticks, utc_ticks]))
    start = None
    if np.isfinite(utc_time):
        start = Stated(float(utc_time), "its SER header")
        # Some programs write local time into the trailer.
        zone_s = np.nan_to_num(np.round((local_time - utc_time) / _ZONE_STEP_S) * _ZONE_STEP_S)
        stamps_s -= zone_s * (abs(stamps_s[0] - local_time) < abs(stamps_s[0] - utc_time))
    elif np.isfinite(local_time):
        start = Stated(float(local_time), "the local time in its SER header, taken as UTC")
    source = "the stamps of its SER trailer"
    fields = labels.fields_for(
        TimeEvidence(path, frames, 8 * value_bytes, start, stamps_s=stamps_s, stamps_source=source, stamps_are_utc=True)
    )
    scale = Scale.fitting(sample)
    fields["saturation_counts"] = scale.top_counts(sample, fields["saturation_counts"])
    fields |= {"size": size, "seekable": not packer_of(path), "is_cut": frames < promised}
    return SerFile(**fields, shape=shape, stored_type=stored_type, scale=scale)


def _stored(file: BufferedIOBase, position: int, shape: tuple[int, ...], stored_type: str) -> NDArray:
    frame_bytes = int(np.prod(shape)) * np.dtype(stored_type).itemsize
    file.seek(_HEADER.size + position * frame_bytes)
    if len(data := file.read(frame_bytes)) < frame_bytes:
        raise EOFError
    return np.frombuffer(data, stored_type).reshape(shape)


def _byte_order(little: NDArray, flag: int) -> str:
    """Most programs use the flag against the specification, so the picture decides: swapped bytes make it rough."""
    as_little, as_big = (np.abs(each[2:] - each[:-2].astype(float)).mean() for each in (little, little.byteswap()))
    is_big = as_big < as_little if max(as_little, as_big) > 1.5 * min(as_little, as_big) else bool(flag)
    return ">u2" if is_big else "<u2"


def _unix_times(ticks: NDArray[np.int64]) -> NDArray[np.float64]:
    times = ((ticks & _TICK_BITS) - _UNIX_EPOCH_TICKS) / _TICKS_PER_S
    return np.where((times > 0) & (times < LAST_TIME), times, np.nan)
