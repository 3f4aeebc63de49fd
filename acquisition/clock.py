"""The computer's two clocks, behind an interface so that a scenario can run them fast."""

import time
from typing import Protocol


class Clock(Protocol):
    def time(self) -> float:
        """Unix seconds. It may step, so no timeout runs on it."""

    def monotonic(self) -> float: ...

    def sleep(self, duration_s: float) -> None: ...


SYSTEM_CLOCK: Clock = time
