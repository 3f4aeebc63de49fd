"""The two forms in which a recorder keeps frames: their pixels in VID files, or their packets in segments."""

from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from acquisition.camera import Frame, FrameFormat
from acquisition.coded import CodedFrame
from acquisition.segments import SegmentWriter, suffix_for
from acquisition.sites import CameraCode
from acquisition.vid_format import label
from acquisition.vid_writer import VidWriter

_MIN_BUFFERS = 2
_MAX_BUFFERS = 16_384  # Tiny frames would otherwise cost more in bookkeeping than in pixels.
_NO_PIXELS = np.zeros((0, 0), np.uint16)
_LEAST_PACKET_BYTES = 4096  # so that the frames which wait are bounded too


class Container(Protocol):
    """One thread holds frames, and another writes and releases them."""

    may_have_gaps: bool  # whether a file may lack some of the frames between its first and its last

    def hold(self, frame: Frame) -> Frame | None:
        """A copy that may wait for the disk, if there is room for one."""

    def release(self, frame: Frame) -> None: ...

    def new_file(self, draft: Path, camera: CameraCode, run: str, frame: Frame) -> tuple[Any, str]:
        """Its writer, and the suffix of its name."""

    def append(self, file: Any, run: str, index: int, frame: Frame) -> None: ...


class VidContainer:
    may_have_gaps = True

    def __init__(self, format: FrameFormat, buffer_mb: float) -> None:
        count = min(_MAX_BUFFERS, max(_MIN_BUFFERS, int(buffer_mb * 1e6 / (2 * format.width * format.height))))
        self._format, self._empty = format, deque(np.empty((count, format.height, format.width), np.uint16))

    def hold(self, frame: Frame) -> Frame | None:
        if not self._empty:
            return None
        buffer = self._empty.pop()  # The one used last, which is still in the processor's cache.
        np.copyto(buffer, frame.pixels)
        return replace(frame, pixels=buffer)

    def release(self, frame: Frame) -> None:
        self._empty.append(frame.pixels)

    def new_file(self, draft: Path, camera: CameraCode, run: str, frame: Frame) -> tuple[Any, str]:
        return VidWriter(draft, camera), ".vid"

    def append(self, file: Any, run: str, index: int, frame: Frame) -> None:
        file.text = label(self._format, run, index)
        file.write(frame)


class SegmentContainer:
    """It takes CodedFrames, and keeps their packets in the place of their pixels."""

    may_have_gaps = False

    def __init__(self, buffer_mb: float) -> None:
        self._room_bytes, self._bytes_in, self._bytes_out = buffer_mb * 1e6, 0, 0

    def hold(self, frame: Frame) -> Frame | None:
        if self._bytes_in - self._bytes_out > self._room_bytes:
            return None
        self._bytes_in += _bytes_of(frame)
        return replace(frame, pixels=_NO_PIXELS)

    def release(self, frame: Frame) -> None:
        self._bytes_out += _bytes_of(frame)

    def new_file(self, draft: Path, camera: CameraCode, run: str, frame: Frame) -> tuple[Any, str]:
        assert isinstance(frame, CodedFrame)
        return SegmentWriter(draft, str(camera), run, frame.coding), suffix_for(frame.coding)

    def append(self, file: Any, run: str, index: int, frame: Frame) -> None:
        file.write(index, frame)


def _bytes_of(frame: Frame) -> int:
    assert isinstance(frame, CodedFrame)
    return max(len(frame.group[frame.place]), _LEAST_PACKET_BYTES)
