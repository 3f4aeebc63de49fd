"""Times the stages of the frame loop, on a clock that the caller lends."""

from collections.abc import Callable

_MEMORY_FRAMES = 64


class Stopwatch:
    def __init__(self, clock: Callable[[], float] | None) -> None:
        self._clock = clock
        self._since = 0.0
        self._frames = 0
        self._seconds: dict[str, float] = {}

    def start(self) -> None:
        """Call it as each frame begins."""
        if self._clock:
            self._since, self._frames = self._clock(), min(self._frames + 1, _MEMORY_FRAMES)
            self._seconds = {stage: mean * (1 - 1 / self._frames) for stage, mean in self._seconds.items()}

    def lap(self, stage: str) -> None:
        """A stage may have several laps in a frame."""
        if self._clock:
            now = self._clock()
            self._seconds[stage] = self._seconds.get(stage, 0.0) + (now - self._since) / self._frames
            self._since = now

    def stage_ms(self) -> dict[str, float]:
        return {stage: round(1e3 * seconds, 3) for stage, seconds in self._seconds.items()}
