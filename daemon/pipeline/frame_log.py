"""What is remembered of the latest frames, to describe the events in them."""

from collections import deque
from collections.abc import Sequence
from itertools import takewhile
from typing import get_args

from acquisition import ClockQuality, Frame
from calibration.picks import Position

_FRAMES = 8192
_BEST_FIRST = get_args(ClockQuality)


class FrameLog:
    def __init__(self) -> None:
        self._frames: deque[tuple[int, float, ClockQuality, float | None]] = deque(maxlen=_FRAMES)

    def add(self, frame: Frame) -> None:
        self._frames.append((frame.seq, frame.time, frame.clock, frame.time_error_s))

    def describe(self, picks: Sequence[Position]) -> tuple[ClockQuality, float | None]:
        """The frames' worst clock and time error."""
        first, last = picks[0], picks[-1]
        frames = list(self._frames)[::-1]
        # A new stream may have begun, with numbers of its own.
        end = next(
            (i for i, (seq, time, _, _) in enumerate(frames) if seq == last.seq and 0 < last.time - time <= 61), None
        )
        if end is None:
            return "unknown", None
        near = frames[end : end + last.seq - first.seq + 1]
        during = list(takewhile(lambda frame: first.seq <= frame[0] <= last.seq, near))
        clock = max((clock for _, _, clock, _ in during), key=_BEST_FIRST.index)
        error_s = max((error_s for *_, error_s in during if error_s is not None), default=None)
        return clock, error_s
