"""Writing VID files."""

import contextlib
import os
from pathlib import Path
from typing import Self

import numpy as np

from acquisition.camera import Frame
from acquisition.sites import CameraCode
from acquisition.vid_format import HEADER_BYTES, LAST_TIME, VidError, VidLayout, layout_for, pack_header


class VidWriter:
    """Writes frames of one size, unbuffered: another process can read a frame once `write` returns.

    An existing file is replaced. Trouble with the disk is raised as OSError, and leaves only whole frames in the
    file; a frame that the format cannot hold is refused with VidError.
    """

    def __init__(self, path: str | Path, camera: CameraCode, text: str = "", depth_bits: int = 16) -> None:
        self.path = Path(path)
        self.bytes_written = 0
        self._camera, self.text, self._depth_bits = camera, text, depth_bits
        self._layout: VidLayout | None = None
        self._file = self.path.open("wb", buffering=0)

    def write(self, frame: Frame) -> None:
        layout = self._checked_layout(frame)
        body = np.ascontiguousarray(frame.pixels, f"<u{layout.pixel_bytes}").data.cast("B")[HEADER_BYTES:]
        try:
            self._write_all(memoryview(pack_header(layout, frame, self.text)))
            self._write_all(body)
        except OSError:
            # Half a frame would shift every later one.
            with contextlib.suppress(OSError):
                self._file.seek(self.bytes_written)
                os.ftruncate(self._file.fileno(), self.bytes_written)
            raise
        self._layout = layout
        self.bytes_written += layout.frame_bytes

    def rename(self, path: Path) -> None:
        self.path = self.path.rename(path)

    def sync(self) -> None:
        """Waits until what is written would survive a power cut."""
        os.fdatasync(self._file.fileno())

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _checked_layout(self, frame: Frame) -> VidLayout:
        height, width = frame.pixels.shape
        layout = layout_for(width, height, self._camera, self._depth_bits)
        if fault := layout.fault():
            raise VidError(f"{self.path}: impossible frame size ({fault}); change the camera's frame size")
        if self._layout not in (None, layout):
            raise VidError(f"{self.path}: the frame size changed to {width} x {height}; start a new file")
        if not 0 <= frame.time <= LAST_TIME:
            raise VidError(f"{self.path}: frame time {frame.time} is outside 1970 to 2106; check the camera's clock")
        return layout

    def _write_all(self, data: memoryview) -> None:
        while data:
            data = data[self._file.write(data) :]
