"""The false rate of noise that comes in bursts, as in video that a codec freezes and then renews in blotches.

Such noise makes straight tracks far more often than decoys, which jump aside. It is as often dark as bright, and no
meteor is dark. So the frames are also searched mirrored about the sky, and the tracks there are followed and judged
like any other. The odds that the judge gives them show what odds a track must beat.
"""

import math
from collections import deque

from detect.judge.overrating import Overrating
from detect.judge.spells import Spells
from detect.judge.verdict import NOTHING_LOG_ODDS
from detect.model.settings import DetectionSettings

_TURN = 3  # among the spells, between those of the decoys
_MIN_TRACKS = 3  # the two best may be real things that are dark, or the shadows of bright ones
_MAX_TRACKS, _MEMORY_S = 2000, 600.0  # of watched time
_UNMEASURED_LOG_ODDS = math.log(8)  # without the blind search there are no decoys and no mirror
_SURE_LOG_ODDS = 4.0  # whatever the noise does, a track with these odds is reported


class MirrorRate:
    """Odds are natural logarithms. Beyond the tracks that were seen, noise is taken to fall as the odds rise."""

    def __init__(self, settings: DetectionSettings, overrating: Overrating, pixels: int = 512**2) -> None:
        self._pixels = pixels
        self._wanted_per_s, self._overrating = settings.false_per_hour / 3600, overrating
        # The judge was fitted at one false meteor an hour. Who asks for more is given poorer odds.
        least = _UNMEASURED_LOG_ODDS if settings.detector == "cluster" else NOTHING_LOG_ODDS
        self._least_log_odds = least - 2 * math.log(max(settings.false_per_hour, 1))
        self._spells, self._watched_s = Spells(self._pixels), 0.0
        self._tracks: deque[tuple[float, float]] = deque(maxlen=_MAX_TRACKS)  # the watched time, and the odds
        self._best: list[float] = []

    def restart(self, seq: int, is_resumed: bool = False) -> None:
        self._spells = Spells(self._pixels, seq, is_resumed)

    def seeks(self, seq: int, has_bursts: bool, period_s: float) -> bool:
        """Whether dark tracks are to be sought in the newest frame. Call it once for each."""
        spell = self._spells.beginning_with(seq)
        if (
            spell is not None
            and has_bursts
            and (spell < self._spells.first_count or spell % self._spells.every == _TURN)
        ):
            self._spells.watch(spell)
        self._watched_s += period_s * self._spells.is_watched(seq)
        if spell is not None and self._tracks and self._tracks[0][0] < self._watched_s - _MEMORY_S:
            self._renew()
        return self._spells.is_watched(seq)

    def count(self, middle_seq: float, log_odds: float) -> None:
        if self._spells.is_watched(middle_seq):
            self._tracks.append((self._watched_s, log_odds))
            self._renew()

    @property
    def least_log_odds(self) -> float:
        """That a track needs, if it may be noise."""
        allowed = self._wanted_per_s * self._overrating.factor * self._seconds
        rank = max(round(allowed), _MIN_TRACKS)
        if rank > len(self._best):
            return self._least_log_odds
        return min(max(self._best[rank - 1] + math.log(rank / allowed), self._least_log_odds), _SURE_LOG_ODDS)

    def per_hour(self, log_odds: float) -> float:
        """Of tracks of noise with these odds or better."""
        if len(self._best) < _MIN_TRACKS:
            return 0.0
        better = sum(each >= log_odds for each in self._best)
        count = better if better >= _MIN_TRACKS else _MIN_TRACKS * math.exp(self._best[_MIN_TRACKS - 1] - log_odds)
        return 3600 * count / self._seconds

    @property
    def _seconds(self) -> float:
        is_full = len(self._tracks) == _MAX_TRACKS
        return max(min(self._watched_s - (self._tracks[0][0] if is_full else 0), _MEMORY_S), 1.0)

    def _renew(self) -> None:
        while self._tracks and self._tracks[0][0] < self._watched_s - _MEMORY_S:
            self._tracks.popleft()
        self._best = sorted((log_odds for _, log_odds in self._tracks), reverse=True)
