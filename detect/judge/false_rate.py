"""Measures how often noise alone makes a track, and keeps the threshold where the user's rate holds.

Decoys are tracks that jump aside in every frame. They pass through the same search and the same tests as real ones,
and nothing can fly so: each one that is confirmed is the work of noise.
"""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from detect.background.model import MIN_PLAINNESS
from detect.judge.null_tail import LOWEST_SIGMA, DecoyCounts, NullTail
from detect.judge.overrating import Overrating
from detect.judge.spells import Spells
from detect.model.motion import Cue
from detect.model.settings import DetectionSettings
from detect.tracks.matched_filter import Sighting
from detect.tracks.tools import TrackTools

# While the noise is plain, what is known of such noise serves, and every 24th spell is enough to check it.
_PLAIN_EVERY_SPELLS = 24
_DELAY_FRAMES = 16  # from the middle of a decoy to its confirmation, as a rule
_RENEW_EVERY_FRAMES = 8
# Noise that scores more comes in bursts. Its shape tells it from a meteor better than its strength does, so the rate
# is then left to the judge and the mirror.
_MAX_THRESHOLD_SIGMA = 15.0
_MAX_DECOYS, _MAX_FITS_PER_FRAME = 2000, 4
_SAME_FRAMES, _SAME_PX = 12, 10


class _Decoy(NamedTuple):
    watched_frames: int  # when it was found
    sighting: Sighting


class FalseRate:
    def __init__(self, settings: DetectionSettings, tools: TrackTools, overrating: Overrating) -> None:
        self._overrating = overrating
        self._settings, self._optics, self._matcher = settings, tools.optics, tools.matcher
        self._background, self._pixels = tools.background, math.prod(tools.optics.psf.size)
        self._decoys: deque[_Decoy] = deque(maxlen=_MAX_DECOYS)
        self._watched_frames = self._watched_before = 0
        self._spells = Spells(self._pixels)
        self._renew()

    def restart(self, seq: int, is_resumed: bool = False) -> None:
        """A stream begins with this frame. What is known of the noise is kept, as the camera is the same."""
        self._spells = Spells(self._pixels, seq, is_resumed)
        self._watched_before = self._watched_before if is_resumed else self._watched_frames

    def seeks(self, seq: int) -> bool:
        """Whether decoys are to be sought in the newest frame."""
        spell = self._spells.beginning_with(seq)
        if spell is not None and (spell < self._spells.first_count or spell % self._spells.every == 0):
            is_plain = self._background.plainness >= MIN_PLAINNESS and self._tail.is_plain(self._pixels)
            if spell % _PLAIN_EVERY_SPELLS == 0 or not is_plain:
                self._spells.watch(spell)
        return self._spells.is_watched(seq)

    def consider(self, cues: Iterable[Cue], seq: int | None) -> None:
        """Call it once for each searched frame, and with None when the stream ends."""
        fits = 0
        for cue in cues:
            if fits < _MAX_FITS_PER_FRAME and (weights := self._matcher.first_look(cue, LOWEST_SIGMA)) is not None:
                fits += 1
                if sighting := self._matcher.confirm(cue, weights, LOWEST_SIGMA):
                    self._count(sighting)
        if seq is not None:
            self._watched_frames += self._spells.is_watched(seq - _DELAY_FRAMES)
        if seq is None or seq % _RENEW_EVERY_FRAMES == 0:
            self._renew()

    def per_hour(self, significance: float) -> float | None:
        """Of noise tracks at least so significant. Without the blind search it is not known."""
        if self._settings.detector == "cluster":
            return None
        return self._tail.per_frame(significance) * 3600 / self._optics.period_s

    def significance_at(self, per_hour: float) -> float:
        """At which noise gives so many tracks, but no more than the threshold."""
        return min(self._tail.significance_at(per_hour * self._optics.period_s / 3600), self.threshold_sigma)

    def _count(self, sighting: Sighting) -> None:
        middle, motion = (sighting.first + sighting.stop) / 2, sighting.motion
        slowest = self._settings.slowest_meteor_px_per_frame
        if not self._spells.is_watched(middle) or motion.speed < (slowest or self._slowest(sighting)):
            return
        for back in range(1, min(len(self._decoys), 16) + 1):
            known = self._decoys[-back].sighting
            near = abs(known.motion.at(middle) - motion.at(middle)) < _SAME_PX + motion.speed
            if near and abs((known.first + known.stop) / 2 - middle) < _SAME_FRAMES:
                if sighting.significance > known.significance:
                    self._decoys[-back] = self._decoys[-back]._replace(sighting=sighting)
                return
        self._decoys.append(_Decoy(self._watched_frames, sighting))

    def _slowest(self, sighting: Sighting) -> float:
        """A faint track that is slower is taken for a satellite."""
        return self._optics.satellite_px_per_frame(sighting.motion.place, sighting.motion.heading)

    def _renew(self) -> None:
        ages = self._watched_frames - np.array([decoy.watched_frames for decoy in self._decoys])
        significances = np.array([decoy.sighting.significance for decoy in self._decoys])
        frames = self._watched_frames if len(ages) < _MAX_DECOYS else ages[0]
        watch = DecoyCounts(ages, significances, max(frames, _DELAY_FRAMES))
        stream_frames = self._watched_frames - self._watched_before if self._watched_before else math.inf
        self._tail = NullTail.fitted(watch, self._pixels, self._background.streak_noise.excess_kurtosis, stream_frames)
        wanted_per_frame = self._settings.false_per_hour * self._overrating.factor * self._optics.period_s / 3600
        needed_sigma, is_fixed = self._tail.significance_at(wanted_per_frame), self._settings.fixed_threshold
        self.threshold_sigma = self._settings.accept_sigma if is_fixed else min(needed_sigma, _MAX_THRESHOLD_SIGMA)
        self.falls_short = needed_sigma > _MAX_THRESHOLD_SIGMA and not is_fixed
