"""Whether a live search needs its threads, which shorten a frame but take more CPU for it."""

import math

_MEMORY_S = 0.5
_HURRY_SHARE, _EASE_SHARE = 0.75, 0.4  # of the time; two threads are under twice as fast, so it does not swing


class SearchPace:
    def __init__(self) -> None:
        self._busy_share, self._hurries, self._ended = 1.0, True, -math.inf

    def hurries_after(self, began: float, ended: float) -> bool:
        """Call it with the times between which each frame was searched."""
        self._busy_share *= math.exp((self._ended - began) / _MEMORY_S) if self._ended > -math.inf else 1
        self._busy_share = 1 - (1 - self._busy_share) * math.exp((began - ended) / _MEMORY_S)
        self._hurries, self._ended = self._busy_share > (_EASE_SHARE if self._hurries else _HURRY_SHARE), ended
        return self._hurries
