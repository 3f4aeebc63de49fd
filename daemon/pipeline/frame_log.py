"""What is remembered of the latest frames, to describe the events in them."""

from collections import deque
from collections.abc import Sequence
from itertools import takewhile
from typing import get_args

from acquisition import ClockQuality, Frame
from detect.reports.events import Position

_FRAMES = 8192
_BEST_FIRST = get_args(ClockQuality)


class FrameLog:
    def __init__(self) -> None:
        self._frames: deque[tuple[int, float, ClockQuality]] = deque(maxlen=_FRAMES)

    def add(self, frame: Frame) -> None:
        self._frames.append((frame.seq, frame.time, frame.clock))

    def describe(self, picks: Sequence[Position]) -> tuple[float | None, ClockQuality]:
        """The period that lies between a frame's stamp and its pick, and the worst clock among the frames."""
        first, last = picks[0], picks[-1]
        frames = list(self._frames)[::-1]
        # A new stream may have begun, with numbers of its own.
        end = next(
            (i for i, (seq, time, _) in enumerate(frames) if seq == last.seq and 0 < last.time - time <= 61), None
        )
        if end is None:
            return None, "unknown"
        during = takewhile(
            lambda frame: first.seq <= frame[0] <= last.seq, frames[end : end + last.seq - first.seq + 1]
        )
        return round(last.time - frames[end][1], 7), max((clock for _, _, clock in during), key=_BEST_FIRST.index)
