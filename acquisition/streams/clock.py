"""Ties a stream's own clock to ours. A packet can come late but never early, so only the quickest ones count."""

import math
from collections import deque
from itertools import pairwise

WINDOW_S = 600  # a crystal's rate follows the temperature
_MAX_DRIFT = 500e-6
_DRIFT_KNOWN_S = 40  # over this span, a measured drift is believed by half
_NEW_DELAY_S, _NEW_DELAY_FOR_S = 0.25, 10  # a delay that stays so much longer means that the stamps have stepped
_SLEW_SHARE, _MAX_SLEW_PERIODS = 0.2, 0.4  # of the error, each frame; so times always rise
_STEP_S = 1.0
_QUICKEST = 4


class StreamClock:
    """Stamps are seconds by the stream, and arrivals seconds by any steady clock of ours.

    A lag is an arrival less its stamp. The fit is the line that lies below all lags, and as close to them as it can.
    A stream that `counts_frames` has made-up stamps, whose rate may be far off.
    """

    def __init__(self, counts_frames: bool = False) -> None:
        self._counts_frames = counts_frames
        self._least: deque[tuple[float, float]] = deque(maxlen=WINDOW_S // 10 if counts_frames else WINDOW_S)
        self._first_lags: list[tuple[float, float]] = []
        self._line = 0.0, 0.0, 0.0  # a stamp, the lag there, and the drift
        self._spread_s = 0.0
        self._used_lag_s: float | None = None

    @property
    def error_s(self) -> float:
        """Of the last time given: how far the quickest packets differ, and what is still to be slewed."""
        return math.hypot(self._spread_s, self._line[1] - (self._used_lag_s or self._line[1]))

    def note(self, stamp_s: float, arrived_at: float) -> None:
        """The least lag of each second is kept."""
        point, least = (stamp_s, arrived_at - stamp_s), self._least
        is_same_second = bool(least) and math.floor(stamp_s) <= math.floor(least[-1][0])
        if len(least) < _QUICKEST:
            self._first_lags.append(point)
        elif is_same_second and point[1] >= least[-1][1]:
            return
        if not is_same_second:
            self._forget_if_stepped()
            least.append(point)
        elif point[1] < least[-1][1]:
            least[-1] = max(stamp_s, math.floor(least[-1][0])), point[1]
        self._fit(stamp_s)

    def arrival_of(self, stamp_s: float, period_s: float) -> float:
        """When that frame would have come without jitter. Call it for each frame in turn."""
        at_s, lag_s, drift = self._line
        error_s = lag_s + drift * (stamp_s - at_s) - (self._used_lag_s or 0)
        if self._used_lag_s is None or error_s > _STEP_S:
            self._used_lag_s = (self._used_lag_s or 0) + error_s
        else:
            most_s = _MAX_SLEW_PERIODS * period_s
            self._used_lag_s += min(max(_SLEW_SHARE * error_s, -most_s), most_s) + drift * period_s
        return stamp_s + self._used_lag_s

    def _forget_if_stepped(self) -> None:
        at_s, lag_s, drift = self._line
        late_s = [lag - lag_s - drift * (stamp - at_s) for stamp, lag in list(self._least)[-_NEW_DELAY_FOR_S:]]
        # After a jam the packets catch up, so their lags fall. After a step they stay.
        if len(self._least) > _NEW_DELAY_FOR_S and _NEW_DELAY_S < min(late_s) > max(late_s) - _NEW_DELAY_S:
            while len(self._least) > _NEW_DELAY_FOR_S:
                self._least.popleft()

    def _fit(self, at_s: float) -> None:
        points = list(self._least)
        span_s, drift = points[-1][0] - points[0][0], _slope_below(points)
        known_s = _QUICKEST if self._counts_frames else _DRIFT_KNOWN_S
        drift = (drift if self._counts_frames else min(max(drift, -_MAX_DRIFT), _MAX_DRIFT)) * span_s**2
        drift /= span_s**2 + known_s**2
        points = self._first_lags if len(points) < _QUICKEST else points
        lags_s = sorted(lag + drift * (at_s - stamp) for stamp, lag in points)[:_QUICKEST]
        self._line, self._spread_s = (at_s, lags_s[0], drift), (lags_s[-1] - lags_s[0]) / 2


def _slope_below(points: list[tuple[float, float]]) -> float:
    """Of the edge of the lower convex hull that spans the middle."""
    hull: list[tuple[float, float]] = []
    for x, y in points:
        while len(hull) > 1 and (hull[-1][1] - hull[-2][1]) * (x - hull[-2][0]) >= (y - hull[-2][1]) * (
            hull[-1][0] - hull[-2][0]
        ):
            hull.pop()
        hull.append((x, y))
    middle = (points[0][0] + points[-1][0]) / 2
    return next(((y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(hull) if x1 >= middle and x1 > x0), 0.0)
