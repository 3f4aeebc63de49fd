"""Continuous recording of a compressed stream."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.camera import Frame
from acquisition.coded import CodedFrame
from acquisition.recorder import Recorder
from acquisition.segments import SegmentWriter, suffix_for

_NO_PIXELS = np.zeros((0, 0), np.uint16)
_LEAST_FRAME_BYTES = 4096  # so that the frames which wait are bounded too


class SegmentRecorder(Recorder):
    """It takes CodedFrames, and keeps their packets in the place of their pixels."""

    def _make_buffers(self) -> None:
        self._bytes_in = self._bytes_out = 0
        self._last_index = -1

    def _hold(self, frame: Frame) -> Frame | None:
        if self._bytes_in - self._bytes_out > self._settings.buffer_mb * 1e6:
            return None
        self._bytes_in += _bytes_of(frame)
        return replace(frame, pixels=_NO_PIXELS)

    def _release(self, frame: Frame) -> None:
        self._bytes_out += _bytes_of(frame)

    def _new_file(self, draft: Path, frame: Frame) -> tuple[Any, str]:
        assert isinstance(frame, CodedFrame)
        return SegmentWriter(draft, str(self._camera), self.run, frame.coding), suffix_for(frame.coding)

    def _write(self, index: int, frame: Frame) -> None:
        if index > self._last_index + 1:  # a segment lacks none of its indexes
            self._close_file()
        super()._write(index, frame)
        self._last_index = index

    def _append(self, file: Any, index: int, frame: Frame) -> None:
        file.write(index, frame)


def _bytes_of(frame: Frame) -> int:
    assert isinstance(frame, CodedFrame)
    return max(len(frame.group[frame.place]), _LEAST_FRAME_BYTES)
