"""Measures how often noise alone makes a track, and keeps the threshold where the user's rate holds.

Decoys are tracks that jump aside in every frame. They pass through the same search and the same tests as real ones,
and nothing can fly so: each one that is confirmed is the work of noise.
"""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from detect.background.model import Background
from detect.model.motion import Cue
from detect.model.optics import Optics
from detect.model.settings import DetectionSettings
from detect.tracks.confirm import MatchedFilter, Sighting
from detect.tracks.null_tail import LOWEST_SIGMA, DecoyCounts, NullTail

# Decoys cost as much as the search itself, so they are sought in spells: in every sixth, and in all the first ones.
# While the noise is plain, what is known of such noise serves, and every 24th spell is enough to check it.
_SPELL_FRAMES, _FIRST_SPELLS, _EVERY_SPELLS, _PLAIN_EVERY_SPELLS = 24, 8, 6, 24
_MIN_PLAINNESS = 0.9
_DELAY_FRAMES = 16  # from the middle of a decoy to its confirmation, as a rule
_RENEW_EVERY_FRAMES = 8
_MAX_DECOYS, _MAX_FITS_PER_FRAME = 2000, 4
_SAME_FRAMES, _SAME_PX = 12, 10


class _Decoy(NamedTuple):
    watched_frames: int  # when it was found
    sighting: Sighting


class FalseRate:
    def __init__(
        self, settings: DetectionSettings, optics: Optics, matcher: MatchedFilter, background: Background
    ) -> None:
        self._settings, self._optics, self._matcher, self._background = settings, optics, matcher, background
        self._pixels = math.prod(optics.psf.size)
        self._decoys: deque[_Decoy] = deque(maxlen=_MAX_DECOYS)
        self._watched_frames = self._watched_before = self._first_seq = 0
        self._watched_spells: deque[int] = deque(maxlen=_FIRST_SPELLS)  # the latest
        self._renew()

    def restart(self, seq: int) -> None:
        """A stream begins with this frame. What is known of the noise is kept, as the camera is the same."""
        self._first_seq, self._watched_before = seq, self._watched_frames
        self._watched_spells.clear()

    def seeks(self, seq: int) -> bool:
        """Whether decoys are to be sought in the newest frame."""
        spell, frames = divmod(seq - self._first_seq, _SPELL_FRAMES)
        if not frames and (spell < _FIRST_SPELLS or spell % _EVERY_SPELLS == 0):
            is_plain = self._background.plainness >= _MIN_PLAINNESS and self._tail.is_plain(self._pixels)
            if spell % _PLAIN_EVERY_SPELLS == 0 or not is_plain:
                self._watched_spells.append(spell)
        return self._watched(seq)

    def consider(self, cues: Iterable[Cue], seq: int | None) -> None:
        """Call it once for each searched frame, and with None when the stream ends."""
        fits = 0
        for cue in cues:
            if fits < _MAX_FITS_PER_FRAME and (weights := self._matcher.first_look(cue, LOWEST_SIGMA)) is not None:
                fits += 1
                if sighting := self._matcher.confirm(cue, weights, LOWEST_SIGMA):
                    self._count(sighting)
        if seq is not None and seq - _DELAY_FRAMES >= self._first_seq:
            self._watched_frames += self._watched(seq - _DELAY_FRAMES)
        if seq is None or seq % _RENEW_EVERY_FRAMES == 0:
            self._renew()

    def per_hour(self, significance: float) -> float | None:
        """Of noise tracks at least so significant. Without the blind search it is not known."""
        if self._settings.detector == "cluster":
            return None
        return float(f"{self._tail.per_frame(significance) * 3600 / self._optics.period_s:.2g}")

    def _watched(self, seq: float) -> bool:
        return (seq - self._first_seq) // _SPELL_FRAMES in self._watched_spells

    def _count(self, sighting: Sighting) -> None:
        middle, motion = (sighting.first + sighting.stop) / 2, sighting.motion
        slowest = self._settings.slowest_meteor_px_per_frame
        if not self._watched(middle) or motion.speed < (slowest or self._slowest(sighting)):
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
        wanted_per_frame = self._settings.false_per_hour * self._optics.period_s / 3600
        fixed = self._settings.fixed_threshold
        self.threshold_sigma = self._settings.accept_sigma if fixed else self._tail.significance_at(wanted_per_frame)
