"""The front end for frames that come so slowly that a meteor may be a streak in only one."""

import math

import numpy as np

from detect.background.model import Background
from detect.model.claims import FREE
from detect.model.history import COUNTS_FRAMES, History
from detect.model.motion import Cue, Motion, SingleStreak
from detect.search.streaks.lines import find_streaks

_AROUND_FRAMES = 3  # on each side, whose median is the background
_NEAR_PX, _MAX_TURN_RAD = 8, math.radians(8)
_MAX_CHAIN_FRAMES = COUNTS_FRAMES // 2  # a longer one is given in parts, before its frames leave the history


class StreakFrontEnd:
    """Streaks that line up in successive frames are one cue. It waits `wait_frames` for a track to explain it."""

    def __init__(self, history: History, background: Background, wait_frames: int) -> None:
        self._history, self._background, self._wait_frames = history, background, wait_frames
        self._next = history.newest + 1
        self._chains: list[list[SingleStreak]] = []

    @property
    def oldest_undecided(self) -> int:
        return min([self._next, *(chain[0].seq for chain in self._chains)])

    def cues(self, flush: bool = False, searching: bool = True) -> list[Cue]:
        history = self._history
        has_enough = history.newest - history.first >= 2 * _AROUND_FRAMES
        while self._next <= history.newest - (0 if flush else _AROUND_FRAMES) and (has_enough or flush):
            if searching and not math.isnan(history.time(self._next)):
                self._search(self._next)
            self._next += 1
        before = math.inf if flush else self._next - _AROUND_FRAMES - self._wait_frames
        over = [chain for chain in self._chains if chain[-1].seq < before or chain[0].seq < before - _MAX_CHAIN_FRAMES]
        self._chains = [chain for chain in self._chains if chain not in over]
        return [_cue(chain) for chain in over]

    def _search(self, seq: int) -> None:
        history, top_counts = self._history, self._background.saturation_counts
        first = max(min(seq - _AROUND_FRAMES, history.newest - 2 * _AROUND_FRAMES), history.first)
        slots = [*history.came(first, seq)[::-1], *history.came(seq + 1, first + 2 * _AROUND_FRAMES + 1)]
        frame, *others = np.minimum(history.counts.read([seq % COUNTS_FRAMES, *slots]), top_counts)
        if len(others) < _AROUND_FRAMES:
            return
        for streak in find_streaks(frame, others, history.mask != FREE, top_counts):
            streak = streak._replace(seq=seq)
            if chain := next((chain for chain in self._chains if _goes_on(chain[-1], streak)), None):
                chain.append(streak)
            else:
                self._chains.append([streak])


def _goes_on(earlier: SingleStreak, later: SingleStreak) -> bool:
    """The longer streak tells the line better."""
    longer, shorter = sorted((earlier, later), key=lambda streak: -abs(streak.end - streak.begin))
    place = (shorter.middle - longer.middle) / longer.heading
    is_parallel = abs((shorter.heading / longer.heading).imag) < 2 * _MAX_TURN_RAD
    return (
        0 < later.seq - earlier.seq <= 2
        and is_parallel
        and abs(place.imag) < _NEAR_PX + _MAX_TURN_RAD * abs(place.real)
    )


def _cue(chain: list[SingleStreak]) -> Cue:
    """With each streak's ends in the order of flight. Light that stays where the first streak was is its train."""
    first = chain[0]
    chain = [
        first,
        *(each for each in chain[1:] if abs(each.middle - first.middle) >= abs(first.end - first.begin) / 2),
    ]
    onward = (chain[-1].middle - first.middle) or 1
    streaks = [
        each if ((each.end - each.begin) / onward).real > 0 else each._replace(begin=each.end, end=each.begin)
        for each in chain
    ]
    frames = streaks[-1].seq + 1 - first.seq
    motion = Motion.linear(streaks[0].begin, (streaks[-1].end - streaks[0].begin) / frames, first.seq)
    return Cue(motion, first.seq, first.seq + frames, "streak", tuple(streaks))
