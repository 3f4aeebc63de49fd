"""By how much the decoys and the mirror overrate the noise. No more meteors can be false than were reported.

Under a codec that freezes the sky, each of the two finds more than real tracks do, and a track must then pass both.
"""

import math

_MEMORY_S = 3600.0
_CHANCE_METEORS = 3  # so many may be due where none came, once in twenty times


class Overrating:
    def __init__(self) -> None:
        self._foretold = self._reported = 0.0

    @property
    def factor(self) -> float:
        return max(self._foretold / (self._reported + _CHANCE_METEORS), 1.0)

    def pass_time(self, seconds: float, foretold_per_hour: float) -> None:
        kept = math.exp(-seconds / _MEMORY_S)
        self._foretold = kept * self._foretold + foretold_per_hour * seconds / 3600
        self._reported *= kept

    def count_meteor(self) -> None:
        self._reported += 1
