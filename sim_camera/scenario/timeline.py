"""A scenario's clock, and its faults as functions of the seconds since its start."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator

from sim_camera.scenario.settings import Fault, FaultKind, ScenarioSettings

_TICK_S = 0.1
_LONGEST_TICK_S = 60


class FaultTimeline:
    def __init__(self, faults: tuple[Fault, ...]) -> None:
        self._all = faults
        self._by_kind: dict[FaultKind, list[Fault]] = defaultdict(list)
        for fault in faults:
            self._by_kind[fault.kind].append(fault)

    def level(self, kind: FaultKind, at_s: float, begun_after_s: float = -1) -> float:
        """The sum of the values of the faults in force; those that take no value count 1."""
        return sum(size for size, begin_s, end_s in self._latest(kind, at_s) if begun_after_s < begin_s <= at_s < end_s)

    def touches(self, kind: FaultKind, from_s: float, to_s: float) -> bool:
        return any(begin_s <= to_s and from_s < end_s for _, begin_s, end_s in self._latest(kind, to_s))

    def integral(self, kind: FaultKind, at_s: float) -> float:
        """Of `level`, from the start."""
        total = 0.0
        for fault in self._by_kind[kind]:
            earlier, begin_s, end_s = _latest_turn(fault, at_s)
            total += fault.size * (earlier * (fault.for_s or 0) + max(0, min(at_s, end_s) - begin_s))
        return total

    def latest_begin_s(self, kind: FaultKind, at_s: float) -> float:
        """Below 0 if none has begun."""
        return max((begin_s for _, begin_s, _ in self._latest(kind, at_s) if begin_s <= at_s), default=-1)

    def next_change_s(self, at_s: float) -> float:
        edges = [math.inf]
        for fault in self._all:
            earlier, begin_s, end_s = _latest_turn(fault, at_s)
            edges += [begin_s, end_s, begin_s + (fault.every_s or 0) * (earlier + 1 < fault.times)]
        return min(edge for edge in edges if edge > at_s)

    def _latest(self, kind: FaultKind, at_s: float) -> Iterator[tuple[float, float, float]]:
        return ((fault.size, *_latest_turn(fault, at_s)[1:]) for fault in self._by_kind[kind])


def _latest_turn(fault: Fault, at_s: float) -> tuple[int, float, float]:
    """The number, begin and end of the last turn begun, or else of the first."""
    number = min(fault.times - 1, max(0, math.floor((at_s - fault.at_s) / (fault.every_s or math.inf))))
    begin_s = fault.at_s + number * (fault.every_s or 0)
    return number, begin_s, begin_s + (fault.for_s or math.inf)


class ScenarioClock:
    """The computer's clocks as a scenario has them. `monotonic` is the time since its start.

    At speed 1 time passes by itself, so a late reader loses frames. Above it, time passes only in `sleep`, which
    keeps to the speed as far as the computer can. So a slow computer makes the run longer, but no different.
    """

    def __init__(
        self, settings: ScenarioSettings, faults: FaultTimeline, start_time: float, elapsed_s: float = 0
    ) -> None:
        self.start_time = start_time
        self.frames_flow = False
        self._faults = faults
        self._speed, self._idle_speed = settings.speed, settings.idle_speed or settings.speed
        self._end_s = settings.duration_s or math.inf
        self._stepped_s = elapsed_s
        self._began_at = self._due_at = time.monotonic()

    def monotonic(self) -> float:
        return self._stepped_s + (time.monotonic() - self._began_at if self._speed == 1 else 0)

    def time(self) -> float:
        elapsed_s = self.monotonic()
        return self.start_time + elapsed_s + self._faults.level("host_clock_step", elapsed_s)

    def sleep(self, duration_s: float) -> None:
        duration_s = max(0, duration_s)
        real_s = duration_s / (self._speed if self.frames_flow else self._idle_speed)
        if self._speed == 1:
            time.sleep(real_s)
            self._stepped_s += duration_s - real_s
            return
        self._due_at = max(self._due_at, time.monotonic() - _TICK_S) + real_s
        if (ahead_s := self._due_at - time.monotonic()) > 0:
            time.sleep(ahead_s)
        self._stepped_s += duration_s

    def idle_s(self) -> float:
        """How long a station with nothing to do may sleep, and miss nothing."""
        elapsed_s = self.monotonic()
        until_s = min(self._faults.next_change_s(elapsed_s), self._end_s) - elapsed_s
        return min(_TICK_S * self._idle_speed, _LONGEST_TICK_S, max(_TICK_S, until_s))

    def has_ended(self) -> bool:
        return self.monotonic() >= self._end_s
