"""The period of frames, as their own times tell it."""

from collections import deque
from statistics import median


class Pace:
    def __init__(self, guess_s: float) -> None:
        self.period_s = guess_s
        self.last: tuple[int, float] | None = None  # the number and time of the latest frame
        self._periods_s = deque([guess_s], maxlen=31)

    def add(self, number: int, time: float) -> None:
        if self.last and time > self.last[1]:
            self._periods_s.append((time - self.last[1]) / (number - self.last[0]))
            self.period_s = median(self._periods_s)
        self.last = number, time
