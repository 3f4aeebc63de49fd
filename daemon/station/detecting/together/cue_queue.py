"""The cues that a station has yet to look for, and the rate at which it may."""

import time
from collections.abc import Callable

from daemon.records.cues import MAX_OPEN_CUES, SiteCue

_SHARED_FRAMES_S = 5  # cues that are nearer than this are looked for in one pass
_UNSEEN_SHARE = 0.1  # of a look's cost, that a cue has which needs no frames


class CueQueue:
    """It saves up for MAX_OPEN_CUES looks at most, and holds no more than that."""

    def __init__(self, per_minute: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._per_s, self._clock = per_minute / 60, clock
        self._most = min(MAX_OPEN_CUES, per_minute)
        self._saved, self._saved_at = self._most, clock()
        self._cues: list[SiteCue] = []

    def __len__(self) -> int:
        return len(self._cues)

    def add(self, cue: SiteCue) -> bool:
        if has_room := len(self._cues) < MAX_OPEN_CUES:
            self._cues.append(cue)
        return has_room

    def clear(self) -> None:
        self._cues.clear()

    def take(self) -> list[SiteCue]:
        """The newest, with those beside it, as far as the rate allows."""
        now = self._clock()
        self._saved, self._saved_at = min(self._saved + (now - self._saved_at) * self._per_s, self._most), now
        self._cues.sort(key=lambda cue: -cue.track.end_time)
        allowed = self._cues[: int(self._saved)]
        taken = [cue for cue in allowed if allowed[0].track.end_time - cue.track.end_time < _SHARED_FRAMES_S]
        del self._cues[: len(taken)]
        self._saved -= len(taken)
        return taken

    def refund(self, unseen: int) -> None:
        """For cues that lay outside the field or the recordings."""
        self._saved += unseen * (1 - _UNSEEN_SHARE)
