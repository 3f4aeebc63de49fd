"""Numbers and times a stream's frames as they arrive.

A camera exposes evenly, so its frames are counted, and the count is tied to the quickest arrivals. Stamps only vouch
for a late frame, or tell of a skipped one, and only while they are sound. A frame in doubt waits for those that follow.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from acquisition.times.lines import Floats, period_below
from acquisition.times.stamps import FrameTimes, frame_times

_PERIOD_FRAMES = 2048  # a crystal's rate follows the temperature
_LEVEL_FRAMES, _STAMP_FRAMES, _LATEST_FRAMES, _REFIT_FRAMES, _LEAST_FRAMES = 256, 128, 32, 25, 8
_PATIENCE_S, _LONG_PATIENCE_S, _MOST_PATIENCE_S = 1.2, 3.0, 10.0
_MOST_WAITING = 4096
_LEAST_ERROR_S = 0.002  # even the quickest packet passes a server, a kernel and FFmpeg
_EARLY_PERIODS = 0.3  # by which a frame may seem to come too soon
_OTHER_RATE_SHARE, _SAME_RATE_SHARE = 0.05, 0.003
_WHOLE_PERIODS = 0.12
_QUICKEST, _YOUNG_FRAMES = 4, 16
_DISPUTE_S = 20.0  # for so long after the arrivals have overruled sound stamps, the error spans both
_SLEW_SHARE, _LEAST_STEP_PERIODS = 0.2, 0.5


class Tick(NamedTuple):
    """`at` is when the frame would have come without jitter. `period_s` changes only when the camera's rate does."""

    number: int
    at: float
    error_s: float
    period_s: float


class _ClockLine(NamedTuple):
    number: int
    at: float
    period_s: float
    period_error_s: float
    error_s: float
    usual_lag_s: float  # that few frames exceed

    def times(self, numbers: Floats) -> Floats:
        return self.at + (numbers - self.number) * self.period_s


class LiveClock:
    """Give it every frame in turn, whole or not. Each gets one tick, in the same order, at once or a little later."""

    def __init__(self) -> None:
        frame_times(np.arange(3.0))  # loads SciPy now, and not while packets wait to be timed
        self._waiting: list[tuple[float, float]] = []  # stamps and arrivals
        self._points: deque[tuple[float, float]] = deque(maxlen=_PERIOD_FRAMES)  # numbers and arrivals
        self._stamps_s: deque[float] = deque(maxlen=_STAMP_FRAMES)
        self._stamped_period_s: float | None = None  # while the stamps are sound
        self._line: _ClockLine | None = None
        self._dispute = -math.inf, 0.0  # until when, and over how many seconds
        self._last = Tick(-1, -math.inf, 0, 0)
        self._period_s = 0.0
        self._since_fit = 0

    def add(self, stamp_s: float | None, arrived_at: float) -> list[Tick]:
        """Stamps are seconds by the stream, and arrivals seconds by any steady clock of ours."""
        self._waiting.append((math.nan if stamp_s is None else stamp_s, arrived_at))
        stamps_s, arrivals = np.array(self._waiting).T
        if self._line and (numbers := self._plain_numbers(self._line, stamps_s, arrivals)) is not None:
            return self._release(numbers)
        if len(arrivals) < _LEAST_FRAMES:
            return []
        waited_s = arrivals[-1] - arrivals[0] if len(arrivals) < _MOST_WAITING else math.inf
        return self._settle(waited_s) if waited_s >= _PATIENCE_S else []

    def flush(self) -> list[Tick]:
        """For the end of the stream. A few frames alone tell no rate, and get no ticks."""
        if len(self._waiting) >= _LEAST_FRAMES:
            return self._settle(math.inf)
        return self._release_in_doubt(self._line) if self._line and self._waiting else []

    def _counted(self) -> Floats:
        return self._last.number + 1.0 + np.arange(len(self._waiting))

    def _claimed_skips(self, stamps_s: Floats) -> Floats | None:
        """Up to each frame, by the stamps."""
        if not self._stamped_period_s:
            return None
        skips = np.maximum((stamps_s - self._stamps_s[-1]) / self._stamped_period_s - 1 - np.arange(len(stamps_s)), 0)
        return np.nan_to_num(skips, nan=_MOST_WAITING)

    def _plain_numbers(self, line: _ClockLine, stamps_s: Floats, arrivals: Floats) -> Floats | None:
        """If the newest frame is as prompt as usual, and leaves no doubt how many were skipped."""
        lags_s = arrivals - line.times(counted := self._counted())
        if lags_s.min() < -max(_EARLY_PERIODS * line.period_s, _QUICKEST * line.error_s):
            return None
        skips = room = _room(lags_s, line.period_s)
        if room[-1]:
            if (claims := self._claimed_skips(stamps_s)) is None:
                return None
            skips = _least_from_here_on(np.rint(claims))
            # A relay's stall claims a skip too, which the frames that rush after it take back.
            is_kept = len(claims) > 2 and np.abs(claims[-2:] - skips[-1]).max() < _WHOLE_PERIODS
            if (skips > room).any() or (skips[-1] and not is_kept):
                return None
        return counted + skips if lags_s[-1] - skips[-1] * line.period_s <= line.usual_lag_s else None

    def _settle(self, waited_s: float) -> list[Tick]:
        """Frames that keep off the line show a jam, skipped frames, a new delay or a new rate."""
        stamps_s, arrivals = np.array(self._waiting).T
        stamped, line = frame_times(stamps_s), self._line
        stamped_s = _sound_period_s(stamped)
        counts = [np.arange(float(len(arrivals))), *([stamped.periods.astype(float)] if stamped and stamped_s else [])]
        fits = [(_fitted(count, arrivals, stamped_s), count) for count in counts]
        fresh, count = min(fits, key=lambda fit: fit[0].usual_lag_s)
        is_vague = not fresh.period_error_s < _OTHER_RATE_SHARE / 2 * fresh.period_s
        if line is None:
            # A server may begin with frames that it has kept, faster than they were taken.
            is_rush = fresh.period_s < (1 - _OTHER_RATE_SHARE) * (stamped_s or 0)
            patience_s = _LONG_PATIENCE_S if stamped_s else _MOST_PATIENCE_S
            return [] if (is_vague or is_rush) and waited_s < patience_s else self._begin(fresh, count, stamped_s)
        lags_s, claims = arrivals - line.times(self._counted()), self._claimed_skips(stamps_s)
        if lags_s[-1] > 0 and (is_vague or fresh.period_s < (1 - _OTHER_RATE_SHARE) * line.period_s):
            return [] if waited_s < _MOST_PATIENCE_S else self._release_in_doubt(line)
        is_disputed = claims is not None and claims[-1] < 0.5
        if is_disputed and lags_s[-1] > 0 and waited_s < _LONG_PATIENCE_S:
            return []
        skips = _room(lags_s, line.period_s)
        misses_s = np.abs(lags_s - skips * line.period_s)
        if is_disputed:
            self._dispute = arrivals[-1] + _DISPUTE_S, abs(float(lags_s[-_LEAST_FRAMES:].min()))
        is_on_line = misses_s[len(skips) // 2 :].min() <= _QUICKEST * line.error_s
        if is_on_line and np.median(misses_s) <= line.usual_lag_s and len(set(skips)) <= 1 + len(skips) / 8:
            return self._release(self._counted() + skips)
        return self._begin(fresh, count, stamped_s)

    def _begin(self, line: _ClockLine, count: Floats, stamped_period_s: float | None) -> list[Tick]:
        """With a new line, whose frames are numbered from zero."""
        gap_s = float(line.times(count[0])) - self._last.at if self._line else 0
        first = self._last.number + max(round(gap_s / max(line.period_s, self._period_s)), 1)
        self._points.clear()
        self._stamps_s.clear()
        self._line, self._stamped_period_s = line._replace(number=line.number + first), stamped_period_s
        return self._release(count + float(first), may_step=True)

    def _release(self, numbers: Floats, may_step: bool = False) -> list[Tick]:
        line, arrivals = self._line, np.array(self._waiting)[:, 1]
        assert line
        lags_s = arrivals - line.times(numbers)
        is_prompt = lags_s <= line.usual_lag_s  # a jam says nothing of the camera's pace
        if may_step:
            is_prompt[: np.argmax(lags_s <= _QUICKEST * line.error_s)] = False
        self._points.extend(zip(numbers[is_prompt].tolist(), arrivals[is_prompt].tolist(), strict=True))
        self._stamps_s.extend(stamp_s for stamp_s, _ in self._waiting)
        self._since_fit += len(numbers)
        is_due = self._since_fit >= min(len(self._points) // _YOUNG_FRAMES, _REFIT_FRAMES)
        if not may_step and len(self._points) >= _LEAST_FRAMES and is_due:
            self._since_fit, self._stamped_period_s = 0, _sound_period_s(frame_times(np.array(self._stamps_s)))
            points, likely_s = np.array(self._points), self._stamped_period_s or 0
            is_near = abs(likely_s / line.period_s - 1) < _OTHER_RATE_SHARE
            self._line = _fitted(points[:, 0], points[:, 1], likely_s if is_near else line.period_s)
        return self._ticks(numbers, np.zeros(len(numbers)), may_step)

    def _release_in_doubt(self, line: _ClockLine) -> list[Tick]:
        """As if they were only late. They may be out by as much as that."""
        stamps_s, arrivals = np.array(self._waiting).T
        self._stamps_s.extend(stamps_s.tolist())
        return self._ticks(self._counted(), np.abs(_least_from_here_on(arrivals - line.times(self._counted()))), False)

    def _ticks(self, numbers: Floats, doubts_s: Floats, may_step: bool) -> list[Tick]:
        """A correction is spread over some frames, so that a meteor's speed does not show it."""
        line = self._line
        assert line
        if abs(self._period_s / line.period_s - 1) > _OTHER_RATE_SHARE:
            leeway_s = _SAME_RATE_SHARE * line.period_s + 3 * line.period_error_s
            is_as_stamped = abs((self._stamped_period_s or 0) - line.period_s) < leeway_s
            self._period_s = round((is_as_stamped and self._stamped_period_s) or line.period_s, 6)
        if line.at < self._dispute[0]:
            doubts_s = np.maximum(doubts_s, self._dispute[1])
        ticks, self._waiting = [], []
        for number, true_at, doubt_s in zip(numbers.tolist(), line.times(numbers), doubts_s, strict=True):
            even_at = true_at if may_step else self._last.at + (number - self._last.number) * line.period_s
            at = max(even_at + _SLEW_SHARE * (true_at - even_at), self._last.at + _LEAST_STEP_PERIODS * line.period_s)
            error_s = max(line.error_s, doubt_s) + abs(true_at - at)
            self._last = Tick(int(number), float(at), float(error_s), self._period_s)
            ticks.append(self._last)
        return ticks


def _sound_period_s(stamped: FrameTimes | None) -> float | None:
    return stamped.period_s if stamped and not stamped.scatter_s else None


def _least_from_here_on(values: Floats) -> Floats:
    return np.minimum.accumulate(values[::-1])[::-1]


def _room(lags_s: Floats, period_s: float) -> Floats:
    """The most frames that can have been skipped up to each, if none is to come early."""
    return np.maximum(np.floor(_least_from_here_on(lags_s) / period_s + _EARLY_PERIODS), 0)


def _fitted(numbers: Floats, arrivals: Floats, likely_period_s: float | None) -> _ClockLine:
    """The likely period holds as far as the arrivals cannot tell otherwise."""
    x, y = numbers - numbers[-1], arrivals - arrivals[-1]
    period_s = measured_s = max(period_below(x, y), 1e-5)
    lags_s = y - period_s * x
    ends = np.flatnonzero(y <= 2 / 3 * y[0]), np.flatnonzero(y >= y[0] / 3)
    spread_s = sum(np.sort(lags_s[end])[1] - lags_s.min() if len(end) > 1 else -y[0] for end in ends)
    first, last = (x[end[lags_s[end].argmin()]] for end in ends)
    period_error_s = float(spread_s + _LEAST_ERROR_S / 2) / max(last - first, 1)
    if likely_period_s:
        sureness = ((measured_s - likely_period_s) / (2 * period_error_s)) ** 4
        sureness *= period_error_s < 2 * _OTHER_RATE_SHARE * measured_s
        period_s = likely_period_s + (measured_s - likely_period_s) * sureness / (1 + sureness)
    lags_s = (y - period_s * x)[-_LEVEL_FRAMES:]
    lags_s, level_s = lags_s - lags_s.min(), lags_s.min()
    later_s = np.sort(lags_s[len(lags_s) // 2 :])[:_QUICKEST]
    errors_s = later_s[-1], lags_s[-_LATEST_FRAMES:].min(), abs(period_s - measured_s) * len(lags_s) / 2
    usual_lag_s = min(np.quantile(lags_s, [0.9, 0.25]) * [1.5, 12])
    error_s = max(_LEAST_ERROR_S, *errors_s, usual_lag_s * _YOUNG_FRAMES / len(x))
    usual_lag_s += 2 * _LEAST_ERROR_S
    return _ClockLine(
        int(numbers[-1]), arrivals[-1] + level_s, period_s, period_error_s, float(error_s), float(usual_lag_s)
    )
