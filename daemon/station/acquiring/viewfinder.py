"""Shows a stream to somebody who aims it while the station rests. These frames are neither recorded nor searched."""

import time
from collections.abc import Callable
from contextlib import suppress

from acquisition import Camera
from daemon.messaging.frames import publish_frame
from daemon.messaging.sockets import Publisher
from daemon.records import RunPosition
from daemon.storage.aiming import is_aiming
from daemon.storage.folder import StationFolder


class Viewfinder:
    """Only for a stream or a V4L2 device. Another camera may be one that light destroys."""

    def __init__(self, folder: StationFolder, publisher: Publisher, connect: Callable[[], Camera]) -> None:
        self._folder, self._publisher, self._connect = folder, publisher, connect
        self._camera: Camera | None = None

    def is_wanted(self) -> bool:
        return is_aiming(self._folder)

    def show(self, timeout_s: float) -> bool:
        """Whether a frame came. Raises what the camera raises."""
        if self._camera is None:
            self._camera = self._connect()
            self._camera.start()
        if frame := self._camera.read(timeout_s):
            height, width = frame.pixels.shape
            times = {"first_time": frame.time, "time": frame.time, "published_time": time.time(), "clock": frame.clock}
            format = {
                "frame_period_s": self._camera.frame_period_s,
                "top_counts": getattr(self._camera, "top_counts", None),
            }
            position = {"run": "", "index": 0, "skipped": 0, "seq": frame.seq, "width": width, "height": height}
            publish_frame(self._publisher, RunPosition.from_map(position | times | format), frame, "aim")
        return frame is not None

    def close(self) -> None:
        if self._camera:
            with suppress(Exception):
                self._camera.close()
        self._camera = None
