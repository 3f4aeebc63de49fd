"""From the stamps that frames carry to the times at which they were exposed.

A camera exposes evenly, but its stamps may be coarse, late, bunched, missing or wild. Sound stamps are kept,
and an even run is fitted to others. Either way, dropped frames, pauses and changes of rate remain.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquisition.times.lines import Floats, period_below

NEW_STREAM_FRAMES = 64  # a jump in `seq` that has the detector learn the sky and the period anew
_WINDOW_FRAMES = 31  # a rate must hold for half of this to be one, and not a run of dropped frames
_NEW_RATE_RATIO = 1.25
_EVEN_SHARE = 0.1  # of a period: steps that vary less are the camera's own
_ROUNDING_S = 0.0011  # Matroska keeps milliseconds
_WILD_PERIODS = 10
_LONGEST_STALL_FRAMES = 128
_LOCAL_FRAMES = 64  # a stretch that holds several bunches, and seldom a change of rate


class FrameTimes(NamedTuple):
    times_s: Floats  # on the stamps' own clock
    periods: NDArray[np.int64]  # from the first frame, so that dropped frames leave a gap
    numbers: NDArray[np.int64]  # the same, with a jump at each change of rate
    period_s: float
    scatter_s: float = 0  # of the stamps about these times, where they had to be evened out
    remarks: tuple[str, ...] = ()


def even_times(frames: int, period_s: float) -> FrameTimes:
    numbers = np.arange(frames)
    return FrameTimes(numbers * period_s, numbers, numbers, period_s)


def frame_times(stamps_s: Floats, stated_period_s: float | None = None) -> FrameTimes | None:
    """None if the stamps tell no rate. NaN marks a frame without one."""
    known = np.flatnonzero(np.isfinite(stamps_s))
    if len(known) < max(2, len(stamps_s) / 2) or not np.ptp(stamps_s[known]):
        return None
    origin_s = stamps_s[known[0]]
    stamps_s, steps_back = _mended(stamps_s - origin_s, known)
    steps_s = np.diff(stamps_s)
    remarks = [f"its stamps step back {steps_back} time(s), so the times run on evenly there"] if steps_back else []
    if _are_sound(steps_s):
        times_s, scatter_s = _without_stalls(stamps_s), 0.0
    elif (fitted_s := _evened(stamps_s, stated_period_s)) is not None:
        times_s, scatter_s = fitted_s, float(np.ptp(np.percentile(stamps_s - fitted_s, [1, 99])))
    else:
        return None
    steps_s = np.diff(times_s)
    usual_s = _running_median(steps_s, _WINDOW_FRAMES)
    if not usual_s.min() > 0:
        return None
    counted = np.maximum(np.rint(steps_s / usual_s), 1).astype(np.int64)
    changes = _changes_of_rate(usual_s)
    periods, numbers = (np.cumsum([0, *steps]) for steps in (counted, counted + NEW_STREAM_FRAMES * changes))
    usual = (counted == 1) & (np.abs(usual_s / np.quantile(usual_s, 0.5, method="lower") - 1) < _NEW_RATE_RATIO - 1)
    period_s = float(steps_s[usual].mean()) if usual.any() else float(np.median(steps_s))
    if stated_period_s and np.ptp(times_s - periods * stated_period_s) < min(_ROUNDING_S, stated_period_s / 4):
        times_s, period_s = times_s[0] + periods * stated_period_s, stated_period_s  # it has more digits
    if changes.any():
        remarks.append(f"its rate changes between {1 / usual_s.max():.3g} and {1 / usual_s.min():.3g} frames a second")
    if missing := int((counted - 1).sum()):
        remarks.append(f"its stamps show {missing:,} frame(s) dropped or paused over")
    return FrameTimes(times_s + origin_s, periods, numbers, period_s, scatter_s, tuple(remarks))


def _running_median(values: Floats, window: int) -> Floats:
    from scipy.ndimage import median_filter

    return np.asarray(median_filter(values, min(window, len(values) - 1 | 1), mode="mirror"))


def _mended(stamps_s: Floats, known: NDArray[np.intp]) -> tuple[Floats, int]:
    """With missing and wild stamps filled in, and running on where they start again. Also counts those restarts."""
    values_s = stamps_s[known]
    forward_s = np.diff(values_s)[np.diff(values_s) > 0]
    reach_s = _WILD_PERIODS * float(np.median(forward_s)) if len(forward_s) else 0.0
    before_s, own_s, after_s = values_s[:-2], values_s[1:-1], values_s[2:]
    is_wild = (before_s <= after_s) & ((own_s > after_s + reach_s) | (own_s < before_s - reach_s))
    known = np.delete(known, 1 + np.flatnonzero(is_wild))
    steps_s = np.diff(stamps_s[known]) / np.diff(known)
    is_back = steps_s < -reach_s / 2
    usual_s = float(np.median(steps_s[~is_back])) if not is_back.all() else 0.0
    steps_s = np.repeat(np.where(is_back, usual_s, steps_s), np.diff(known))
    steps_s = np.pad(steps_s, (known[0], len(stamps_s) - 1 - known[-1]), constant_values=usual_s)
    return np.cumsum([-known[0] * usual_s, *steps_s]), int(is_back.sum())


def _are_sound(steps_s: Floats) -> bool:
    """Whether most steps are one period, which also fills most of the time: in bunches, the short steps do not."""
    usual_s = _running_median(steps_s, _WINDOW_FRAMES)
    if not usual_s.min() > 0:
        return False
    ratios = steps_s / usual_s
    is_whole = np.abs(ratios - np.maximum(np.rint(ratios), 1)) <= _EVEN_SHARE * np.maximum(ratios, 1)
    windows = np.array_split(ratios, max(1, len(ratios) // _WINDOW_FRAMES))
    time_shares = [np.mean(window) for window in windows] if len(windows) > 2 else [np.sort(ratios)[:-1].mean()]
    return len(steps_s) < 3 or bool(is_whole.mean() > 0.85 and np.median(time_shares) < 1.4)


def _without_stalls(stamps_s: Floats) -> Floats:
    """Frames that were held up and then came in a rush are put back into the gap that they left."""
    times_s, steps_s = stamps_s.copy(), np.diff(stamps_s)
    usual_s = _running_median(steps_s, _LONGEST_STALL_FRAMES + 1)
    for last in np.flatnonzero(steps_s < np.minimum(usual_s, _running_median(steps_s, _WINDOW_FRAMES)) / 2)[::-1]:
        first = max(last + 1 - _LONGEST_STALL_FRAMES, 0)
        even_s = times_s[last + 1] - usual_s[last] * np.arange(last + 1 - first, 0, -1)
        if (in_time := np.flatnonzero(times_s[first : last + 1] < even_s + usual_s[last] / 2)).size:
            times_s[first + in_time[-1] + 1 : last + 1] = even_s[in_time[-1] + 1 :]
    return _rising(times_s)


def _rising(times_s: Floats) -> Floats:
    least_s = 1e-6 * np.arange(len(times_s))
    return np.maximum.accumulate(times_s - least_s) + least_s


def _evened(stamps_s: Floats, stated_period_s: float | None) -> Floats | None:
    steps_s = np.diff(stamps_s)
    frames = np.arange(len(stamps_s), dtype=float)
    if np.mean(steps_s == 0) < 0.2:
        pieces = [_line(frames[piece], stamps_s[piece]) for piece in _pieces(stamps_s)]
        return _rising(np.concatenate(pieces))
    # Coarse stamps tell a time only where they turn over, which was between that frame and the one before.
    turns, pieces = np.flatnonzero(steps_s > 0) + 1, []
    tick_s = float(np.median(steps_s[turns - 1])) if len(turns) else 0.0
    pauses = turns[steps_s[turns - 1] > 1.5 * tick_s]
    whole = np.diff(turns)[~np.isin(turns[1:], pauses) & ~np.isin(turns[:-1], pauses)]
    period_s = tick_s / whole.mean() if len(whole) else stated_period_s
    if period_s is None:
        return None
    for begin, end in pairwise([0, *pauses, len(frames)]):
        own = turns[(turns > begin) & (turns < end)]
        if len(own) < 2:
            anchor = own[0] if len(own) else begin
            pieces.append(stamps_s[anchor] + (frames[begin:end] - anchor + 0.5) * period_s)
            continue
        # A turn is known to one frame, so only a larger departure from a line is a change of rate.
        cuts = [0, *_bends(own, stamps_s[own], 2 * period_s), len(own) - 1]
        edges = [begin, *own[cuts[1:-1]], end]
        for (first, last), (start, stop) in zip(pairwise(cuts), pairwise(edges), strict=True):
            some = own[first : last + 1]
            pieces.append(np.polyval(np.polyfit(some - 0.5, stamps_s[some], 1), frames[start:stop]))
    return _rising(np.concatenate(pieces))


def _pieces(stamps_s: Floats) -> Iterator[slice]:
    """Stretches of one rate, between pauses."""
    steps_s = np.diff(stamps_s)
    windows = np.array_split(stamps_s, max(len(stamps_s) // _LOCAL_FRAMES, min(3, len(stamps_s) // 3), 1))
    longest_s = np.median([np.diff(window).max() for window in windows])
    rough_s = np.median([np.ptp(window - np.linspace(window[0], window[-1], len(window))) for window in windows])
    for begin, end in pairwise([0, *np.flatnonzero(steps_s > 1.5 * longest_s) + 1, len(stamps_s)]):
        bends = _bends(np.arange(begin, end), stamps_s[begin:end], 2 * float(rough_s) + _ROUNDING_S)
        yield from (slice(begin + first, begin + last) for first, last in pairwise([0, *bends, end - begin]))


def _bends(frames: NDArray[np.intp], stamps_s: Floats, tolerance_s: float) -> list[int]:
    """The corners of a polygon that keeps within the tolerance, by Douglas and Peucker's method."""
    corners, waiting = [], [(0, len(frames) - 1)]
    while waiting:
        first, last = waiting.pop()
        chord_s = np.interp(frames[first : last + 1], frames[[first, last]], stamps_s[[first, last]])
        misses_s = np.abs(stamps_s[first : last + 1] - chord_s)
        if misses_s.max() > tolerance_s:
            corners.append(corner := first + int(misses_s.argmax()))
            waiting += [(first, corner), (corner, last)]
    return sorted(corners)


def _line(frames: Floats, stamps_s: Floats) -> Floats:
    """A stamp can be late and never early, so the line runs along the earliest of them."""
    if len(frames) < 3:
        return stamps_s
    slope_s = period_below(frames, stamps_s)
    return np.quantile(stamps_s - slope_s * frames, 0.1) + slope_s * frames


def _changes_of_rate(usual_s: Floats) -> NDArray[np.bool_]:
    changes, held_s = np.zeros(len(usual_s), bool), usual_s[0]
    for at in np.flatnonzero(np.abs(np.diff(usual_s)) > 0.01 * usual_s[1:]) + 1:
        ahead_s = usual_s[min(int(at) + _WINDOW_FRAMES // 4, len(usual_s) - 1)]
        if min(abs(np.log(usual_s[at] / held_s)), abs(np.log(ahead_s / held_s))) > np.log(_NEW_RATE_RATIO):
            changes[at], held_s = True, ahead_s
    return changes
