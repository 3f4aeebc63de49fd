"""The count of the frames that a camera should have delivered, and did not."""

from collections import Counter
from collections.abc import Callable

LOSS_CAUSES = ("overwritten", "damaged", "repeated", "never_delivered", "camera_down")


class Ledger:
    """One thread writes it, and any may read it.

    `now` is on the clock of the frames that are entered. A camera's first frames may be `late_s` old, so an outage
    that lasts is counted only up to that long ago: a counter must never fall.
    """

    def __init__(self, now: Callable[[], float], late_s: float = 0) -> None:
        self.is_flowing = False
        self._now, self._late_s = now, late_s
        self._lost = Counter(dict.fromkeys(LOSS_CAUSES, 0))
        self._is_down = False
        self._last_at, self._period_s = 0.0, 1.0

    def enter(self, at: float, period_s: float, missing: int | None = None, **known: int) -> None:
        """A frame, with so many `missing` before it: unless told, as many as fit in. The causes of some are `known`."""
        if missing is None:
            missing = self._due_before(at)
        was_down, self._is_down = self._is_down, False
        if was_down:
            self._lost["camera_down"] += missing
        elif self.is_flowing:
            for cause, frames in (known | {"never_delivered": missing}).items():
                self._lost[cause] += min(frames, missing)
                missing -= min(frames, missing)
        self.is_flowing, self._last_at, self._period_s = True, at, period_s

    def interrupt(self, by_fault: bool) -> None:
        """The time until the next frame is lost after a fault, and only paused otherwise."""
        was_down, self._is_down = self._is_down, by_fault and (self.is_flowing or self._is_down)
        if was_down and not by_fault:
            self._lost["camera_down"] += self._due_before(self._now())
        self.is_flowing = False

    def lost(self) -> dict[str, int]:
        lasting = self._due_before(self._now() - self._late_s - self._period_s / 2) if self._is_down else 0
        return dict(self._lost) | {"camera_down": self._lost["camera_down"] + lasting}

    def _due_before(self, at: float) -> int:
        return max(round((at - self._last_at) / self._period_s) - 1, 0)
