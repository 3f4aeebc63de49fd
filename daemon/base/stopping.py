"""Ctrl-C and SIGTERM as a polite request to stop."""

import math
import signal
import time
from types import FrameType


class StopRequest:
    """Counts SIGINT, SIGTERM and SIGHUP from the moment it is made. It takes no lock, as a handler must not."""

    def __init__(self, after_s: float | None = None) -> None:
        self.count, self._deadline = 0, time.monotonic() + (after_s or math.inf)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # respect nohup
                signal.signal(number, self._on_signal)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self.request()

    def request(self) -> None:
        self.count += 1

    def requested(self) -> bool:
        return self.count > 0 or time.monotonic() >= self._deadline
