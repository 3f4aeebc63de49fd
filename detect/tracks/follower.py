"""Holds the tracks in flight, from a front end's cue until their legs go to refinement."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from calibration.picks import Position
from detect.model.duplicates import StraightFlight, same_flight
from detect.model.history import FREE, MASKED, RECENT_FRAMES
from detect.model.motion import Cue
from detect.model.reports import TrackAlert
from detect.model.settings import DetectionSettings
from detect.tracks.bright import is_for_spots, sight_by_spots
from detect.tracks.confirm import Sighting
from detect.tracks.false_rate import FalseRate
from detect.tracks.secondary import SecondaryKind, judge_secondary
from detect.tracks.track import Step, Track, TrackTools

MAX_TRACKS = 48  # a guess, which bounds a frame's work
# Each front end may have this many cues fitted in a frame on average, and save up for a burst.
_FITS_PER_FRAME, _FITS_SAVED = 2, 40
LEG_FRAMES = 64  # a longer track is measured in legs, before its frames leave the history
_KEPT_STEPS = 32  # as many as a track's own fit looks back
_ROUGH_SPEED_SHARE = 0.8  # a guess at how far the follower's speed may fall short
_SLOW_METEOR_S = 4.0  # a slow track that lasts longer is a meteor only if it blooms
_CLOSED_FRAMES = 1024  # a train may last this long, and a satellite glint again


@dataclass(frozen=True)
class Leg:
    """A track's frames that are ready to be measured; `last` if the track ends with them."""

    track: Track
    steps: list[Step]
    last: bool
    may_be_meteor: bool
    secondary_kind: SecondaryKind | None = None
    # When a track ends, the decoys of its own frames have been counted.
    threshold_sigma: float = 0.0
    false_per_hour: float | None = None


class TrackFollower:
    def __init__(
        self, settings: DetectionSettings, tools: TrackTools, false_rate: FalseRate, skew: Callable[[], float]
    ) -> None:
        self._settings, self._tools, self._false_rate, self._skew = settings, tools, false_rate, skew
        self._history, self._optics, self._matcher, self._locator = tools
        self._owners = deque(range(FREE + 1, MASKED))  # the longest unused comes first, as old claims stay a while
        self._closed: deque[Track] = deque(maxlen=MAX_TRACKS)
        self.tracks: list[Track] = []
        self._fits_per_frame = _FITS_PER_FRAME * max(tools.history.width * tools.history.height / 512**2, 1)
        self._fits_left: dict[str, float] = {"cluster": _FITS_SAVED, "blind": _FITS_SAVED}
        self.cues_dropped = self.tracks_found = 0

    def follow(self) -> list[Leg]:
        """Carry the tracks into the newest frame."""
        while self._closed and self._closed[0].stop + _CLOSED_FRAMES < self._history.newest:
            self._closed.popleft()
        for track in self._closed:
            track.hide_wake()
        legs = []
        self._fits_left = {
            name: min(left + self._fits_per_frame, _FITS_SAVED) for name, left in self._fits_left.items()
        }
        for track in list(self.tracks):
            track.follow()
            if track.ended:
                legs.append(self._close(track))
            elif len(track.steps) >= LEG_FRAMES + _KEPT_STEPS:
                steps = [track.steps.popleft() for _ in range(LEG_FRAMES)]
                legs.append(Leg(track, steps, False, self.may_be_meteor(track)))
        return legs

    def close_all(self) -> list[Leg]:
        legs = [self._close(track) for track in list(self.tracks)]
        self._closed.clear()
        return legs

    def consider(self, cues: Iterable[Cue]) -> None:
        threshold_sigma = self._false_rate.threshold_sigma
        for cue in cues:
            if self._fits_left[cue.detector] < 1 or len(self.tracks) >= MAX_TRACKS:
                self.cues_dropped += 1
            elif (weights := self._matcher.first_look(cue, threshold_sigma)) is not None:
                self._fits_left[cue.detector] -= 1
                sighting = sight_by_spots(cue, self._locator, self._history, self._optics, self._settings)
                if not sighting and (matched := self._matcher.confirm(cue, weights, threshold_sigma)):
                    sighting = None if is_for_spots(matched, self._locator, self._optics) else matched
                if sighting and sighting.significance >= threshold_sigma:
                    self._admit(sighting)

    def may_be_meteor(self, track: Track) -> bool:
        """The follower's speed is rough, so this leaves the close cases to refinement."""
        return track.stop - track.first < _SLOW_METEOR_S / self._optics.period_s or self._is_fast(
            track, _ROUGH_SPEED_SHARE
        )

    def alerts(self, period_s: float) -> list[TrackAlert]:
        """Of the tracks that are fast enough for a meteor, and have had none."""
        alerts = []
        for track in self.tracks:
            if not track.alerted and self._is_fast(track) and not self._secondary_kind(track):
                track.alerted = True
                steps = [step for step in track.steps if not math.isnan(step.time)]
                picks = (Position(step.seq, step.time + period_s, step.head.real, step.head.imag) for step in steps)
                alerts.append(TrackAlert(track.number, tuple(picks)))
        return alerts

    def _admit(self, sighting: Sighting) -> None:
        limits, motion = self._settings.duplicates, sighting.motion
        middle = motion.at((sighting.first + sighting.stop) / 2)
        flight = StraightFlight(middle, motion.heading * motion.speed, sighting.first, sighting.stop)
        if limits.merge:
            for track in self.tracks:
                if same_flight(track.flight, flight, 1, limits) or track.restate(sighting):
                    track.absorb(sighting)
                    track.follow()
                    return
            recent = (old for old in self._closed if old.stop + RECENT_FRAMES >= self._history.newest)
            if any(same_flight(old.flight, flight, 1, limits) for old in recent):
                return
        self.tracks_found += 1
        track = Track(self.tracks_found, self._owners.popleft(), sighting, self._tools)
        track.follow()
        self.tracks.append(track)

    def _close(self, track: Track) -> Leg:
        self.tracks.remove(track)
        self._owners.append(track.owner)
        self._closed.append(track)
        chance = self._false_rate.threshold_sigma, self._false_rate.per_hour(track.significance)
        return Leg(track, list(track.steps), True, self.may_be_meteor(track), self._secondary_kind(track), *chance)

    def _secondary_kind(self, track: Track) -> SecondaryKind | None:
        others = (*self.tracks, *self._closed) if self._settings.duplicates.merge else ()
        kinds = (judge_secondary(track, other, self._settings, self._skew()) for other in others)
        return next(filter(None, kinds), None)

    def _is_fast(self, track: Track, share: float = 1.0) -> bool:
        """Too fast for a satellite, or too bright."""
        if limit := self._settings.slowest_meteor_px_per_frame:
            return track.speed >= share * limit
        return track.speed >= share * track.satellite_px_per_frame or track.head.blooms
