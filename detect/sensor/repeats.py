"""Pictures that are stored several times, as when a camera exposes for longer than its stream's rate allows.

A codec changes each copy a little, so a copy is known only by changing far less than a new picture does.
"""

import math
from collections import deque
from statistics import median

import numpy as np

from kernels.decorators import Array

_WINDOW_FRAMES = 31  # the changes among a stream's first 32 frames
_MIN_FRAMES = 5  # of new pictures among them, and of copies
_MIN_RATIO = 2.5  # of a new picture's change over a copy's
_MIN_CUT = 0.15  # the logarithm of the least ratio between the two kinds
_MIN_SEPARATION = 0.7  # the share of the changes' variance that two levels explain
_SLACK_PICTURES, _MIN_SLACK_FRAMES = 0.4, 0.7  # by which one may be early: video that was converted twice is uneven
_PHASE_RATE, _PERIOD_RATE, _LEVEL_RATE = 0.2, 0.01, 1 / 16


class Repeats:
    """`frames_per_picture` is 1 while there are none."""

    def __init__(self) -> None:
        self.frames_per_picture = 1.0
        self._sizes: deque[tuple[int, float]] = deque(maxlen=_WINDOW_FRAMES)  # each seq, and the log of its change
        self._latest: deque[tuple[bool, float]] = deque()  # whether each was new
        self._low = self._high = self._due = 0.0
        self._rest_frames, self._next_rest_frames = 0, 4 * _WINDOW_FRAMES

    def look(self, seq: int, size: float) -> bool:
        """Returns whether repeats have begun or ended."""
        self._sizes.append((seq, math.log1p(size)))
        self._rest_frames -= 1
        if self.frames_per_picture > 1:
            return self._is_contradicted()
        is_due = self._rest_frames < 0 and self._rest_frames % 4 == 1  # as it is when the first window is full
        return is_due and len(self._sizes) == _WINDOW_FRAMES and self._finds_rhythm()

    def rewind(self, seq: int) -> None:
        """The frames from this one on will come again."""
        self._due -= self.frames_per_picture * math.ceil((self._due - seq) / self.frames_per_picture - 0.01)

    def new_picture_at(self, seq: int, size: float) -> float | None:
        """If the frame is the first copy of a picture, where that begins on an even scale of frames."""
        level, period, late = math.log1p(size), self.frames_per_picture, seq - self._due
        slack, has_changed = max(_SLACK_PICTURES * period, _MIN_SLACK_FRAMES), 2 * level > self._low + self._high
        is_new = late > slack or (has_changed and late > -slack)
        self._latest.append((is_new, level))
        if not is_new:
            self._low += _LEVEL_RATE * (level - self._low) / period
            return None
        self._high += _LEVEL_RATE * (level - self._high)
        lost = (
            max(math.floor((late - 1) / period + 0.5), 0) if late > period else 0
        )  # pictures, with frames that never came
        error = (late - lost * period) * has_changed
        begin = self._due + lost * period + _PHASE_RATE * error
        self.frames_per_picture = max(period + _PERIOD_RATE * error, 1.01)
        self._due = begin + period
        return begin

    def _finds_rhythm(self) -> bool:
        ranked = sorted([level for _, level in self._sizes])
        low, high = ranked[2], ranked[-3]
        if high - low < math.log(_MIN_RATIO) or ranked[-_MIN_FRAMES] - low < math.log(_MIN_RATIO) - _MIN_CUT:
            return False
        seqs, levels = np.array(self._sizes).T
        levels = np.clip(levels, low, high)  # a key frame or a flash is no level of its own
        ordered, lows = np.sort(levels), np.arange(1, len(levels))
        gaps = (ordered.sum() - ordered.cumsum()[:-1]) / lows[::-1] - ordered.cumsum()[:-1] / lows
        explained = gaps**2 * lows * lows[::-1] / len(levels) ** 2
        is_clear = (gaps > math.log(_MIN_RATIO)) & (explained > _MIN_SEPARATION * levels.var())
        is_clear &= ordered[1:] - ordered.cumsum()[:-1] / lows > math.log(_MIN_RATIO) - _MIN_CUT
        # A codec's own rhythm may add a level between the two, so the sharpest split is tried first.
        cuts = np.diff(ordered) * is_clear
        for highest_low in ordered[np.argsort(-cuts)[: np.count_nonzero(cuts > _MIN_CUT)]]:
            is_new = levels > highest_low
            if rhythm := _rhythm(seqs[is_new] - seqs[0]):
                period, first = rhythm
                self.frames_per_picture, self._due = period, float(seqs[0]) + first
                self._low, self._high = float(levels[~is_new].mean()), float(levels[is_new].mean())
                self._latest = deque(maxlen=max(round(2 * period), round(3 * period / (period - 1))))
                return True
        return False

    def _is_contradicted(self) -> bool:
        """A codec's own rhythm looks like repeats, until something flies and moves in every frame."""
        copies, news = ([level for is_new, level in self._latest if is_new == wanted] for wanted in (False, True))
        if len(copies) < 3 or not news:
            return False
        usual = median(copies)
        if usual < median(news) - math.log(2) or (usual < self._low + math.log(2) < self._high):
            return False
        self.frames_per_picture = 1.0
        self._rest_frames, self._next_rest_frames = self._next_rest_frames, 4 * self._next_rest_frames
        return True


def _rhythm(begins: Array) -> tuple[float, float] | None:
    """The period and the first of these frames, if they are even and fill the window."""
    if not _MIN_FRAMES <= len(begins) <= _WINDOW_FRAMES - _MIN_FRAMES:
        return None
    numbers = np.arange(len(begins))
    period, first = np.polyfit(numbers, begins, 1).tolist()
    is_even = np.abs(first + period * numbers - begins).max() < max(_SLACK_PICTURES * period, 0.5)
    return (period, first) if is_even and period * (len(begins) + 1 + _SLACK_PICTURES) > _WINDOW_FRAMES else None
