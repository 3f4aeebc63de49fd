"""The simulator as a camera: its timing and its ring of frames."""

import logging
import math
import time
from collections.abc import Callable
from pathlib import Path

from acquisition import CameraError, Frame
from sim_camera.settings import SimulationSettings
from sim_camera.simulator import Simulator, open_truth_file
from sim_camera.truth import TruthFile

_log = logging.getLogger(__name__)


class SimulatedCamera:
    """Exposes frames on the monotonic clock, whether or not anyone reads them.

    The ring keeps the newest `ring_frames`; older unread ones are counted at the next read, as the real camera's
    library does. It needs no thread and no pixels, since any frame can be rendered from its number.
    `start_time` is the time given to frame 0, by default the moment of `start`.
    """

    def __init__(
        self, settings: SimulationSettings, start_time: float | None = None, truth_path: str | Path | None = None
    ) -> None:
        self.width, self.height, self.frame_period_s = settings.width, settings.height, settings.frame_period_s
        self.camera = settings.camera_code
        self.overwritten_frames = 0
        self._settings, self._start_time = settings, start_time
        self._truth_path = None if truth_path is None else Path(truth_path)
        self._truth_file: TruthFile | None = None
        self._simulator: Simulator | None = None
        self._started_at = 0.0
        self._next_seq = 0
        self._rendered: Frame | None = None
        Simulator(settings).frame(0)  # Compiles the kernels and loads the stars before the clock runs.

    def start(self) -> None:
        """Begin a run at seq 0, unless one is under way."""
        if self._simulator is not None:
            return
        self._started_at = time.monotonic()
        simulator = Simulator(self._settings, time.time() if self._start_time is None else self._start_time)
        if self._truth_path is not None:
            try:
                self._truth_file = open_truth_file(self._truth_path, simulator)
            except OSError as error:
                raise CameraError(
                    f"{self._truth_path}: cannot be written ({error.strerror}); choose another path"
                ) from error
        self._simulator, self._next_seq, self._rendered = simulator, 0, None

    def read(self, timeout_s: float) -> Frame | None:
        if self._simulator is None:
            raise CameraError("the simulated camera is not running; start it before reading")
        now = time.monotonic()
        oldest_in_ring = math.floor((now - self._started_at) / self.frame_period_s) - self._settings.ring_frames
        if self._next_seq < oldest_in_ring:
            self.overwritten_frames += oldest_in_ring - self._next_seq
            self._next_seq, self._rendered = oldest_in_ring, None
        if self._rendered is None:
            # Done during the exposure, so that the frame arrives as soon as that ends.
            self._rendered = self._simulator.frame(self._next_seq)
            self._write_truth(TruthFile.advance)

        due, deadline = self._started_at + (self._next_seq + 1) * self.frame_period_s, now + max(0.0, timeout_s)
        time.sleep(max(0.0, min(due, deadline) - time.monotonic()))
        if due > deadline:
            return None
        frame, self._rendered = self._rendered, None
        self._next_seq += 1
        return None if self._simulator.is_dropped(frame.seq) else frame

    def close(self) -> None:
        self._write_truth(TruthFile.finish)
        self._simulator = self._truth_file = None

    def _write_truth(self, step: Callable[[TruthFile, int], None]) -> None:
        if self._truth_file is None:
            return
        try:
            step(self._truth_file, self._next_seq)
        except OSError as error:
            # A full disk would not stop a real camera.
            _log.warning("%s: cannot be written (%s); the truth ends here", self._truth_path, error.strerror)
            self._truth_file = None
