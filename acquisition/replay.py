"""A VID file that plays the part of a camera."""

import time
from pathlib import Path

from acquisition.camera import CameraError, EndOfStream, Frame
from acquisition.vid_reader import VidReader


class ReplayCamera:
    """Delivers a file's own frames, seq and times at their recorded pace. A late reader loses nothing."""

    overwritten_frames = 0

    def __init__(self, path: str | Path) -> None:
        self._reader = reader = VidReader(path)
        self.width, self.height, self.frame_period_s = reader.width, reader.height, reader.frame_period_s
        self.camera = reader.camera
        self._frames = iter(reader)
        self._previous: Frame | None = None
        self._pending: Frame | None = None
        self._due: float | None = None

    @property
    def damaged_frames(self) -> int:
        return self._reader.damaged_frames

    def start(self) -> None:
        self._due = time.monotonic()

    def read(self, timeout_s: float) -> Frame | None:
        if self._due is None:
            raise CameraError(f"{self._reader.path}: the replay is not running; start it before reading")
        if self._pending is None:
            self._pending = next(self._frames, None)
            if self._pending is None:
                raise EndOfStream(str(self._reader.path))
            self._due += self._interval_s(self._pending)
        wait_s = self._due - time.monotonic()
        time.sleep(max(0.0, min(wait_s, timeout_s)))
        if wait_s > timeout_s:
            return None
        self._previous, self._pending = self._pending, None
        return self._previous

    def close(self) -> None:
        self._due = None
        self._reader.close()

    def _interval_s(self, frame: Frame) -> float:
        if self._previous is None:
            return self.frame_period_s
        by_clock_s = frame.time - self._previous.time
        by_count_s = (frame.seq - self._previous.seq) * self.frame_period_s
        # A step of the recording's clock took no real time, so it is not waited out.
        return by_clock_s if 0 < by_clock_s < 1.01 * by_count_s + 1 else self.frame_period_s
