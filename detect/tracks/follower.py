"""Holds the tracks in flight, from a front end's cue until their legs go to refinement."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from detect.model.claims import FREE, MASKED
from detect.model.duplicates import StraightFlight, same_flight
from detect.model.history import COUNTS_FRAMES, RECENT_FRAMES
from detect.model.motion import Cue
from detect.model.settings import DetectionSettings
from detect.tracks.bright import is_for_spots, sight_by_spots
from detect.tracks.matched_filter import Sighting
from detect.tracks.step import Step
from detect.tracks.tools import TrackTools
from detect.tracks.track import Track

MAX_TRACKS = 48  # a guess, which bounds a frame's work
# Each front end may have this many cues fitted in a frame on average, and save up for a burst.
_FITS_PER_FRAME, _FITS_SAVED = 2, 40
# A track is measured in legs once its first step is so old, while the history still holds a background for it.
_LEG_AGE_FRAMES, _MIN_LEG_STEPS = COUNTS_FRAMES - 24, 8
_KEPT_STEPS = 32  # as many as a track's own fit looks back
_CLOSED_FRAMES = 1024  # a train may last this long, and a satellite glint again


@dataclass(frozen=True)
class Leg:
    """A track's frames that are ready to be measured; `last` if the track ends with them."""

    track: Track
    steps: list[Step]
    last: bool


class TrackFollower:
    """Unless it `claims`, its tracks hide nothing from the search. With mirrored tools it follows dark tracks."""

    def __init__(self, settings: DetectionSettings, tools: TrackTools, claims: bool = True) -> None:
        self._settings, self._tools, self._history = settings, tools, tools.history
        owners = range(FREE + 1, MASKED) if claims else [FREE] * (MAX_TRACKS + 1)
        self._owners = deque(owners)  # the longest unused comes first, as old claims stay a while
        self.closed: deque[Track] = deque(maxlen=MAX_TRACKS)
        self.tracks: list[Track] = []
        self._fits_per_frame = _FITS_PER_FRAME * max(tools.history.width * tools.history.height / 512**2, 1)
        self._fits_left: dict[str, float] = {"cluster": _FITS_SAVED, "blind": _FITS_SAVED}
        self.cues_dropped = self.tracks_found = 0

    def follow(self) -> list[Leg]:
        """Carry the tracks into the newest frame."""
        while self.closed and self.closed[0].stop + _CLOSED_FRAMES < self._history.newest:
            self.closed.popleft()
        for track in self.closed:
            track.hide_wake()
        legs, old_seq = [], self._history.newest - _LEG_AGE_FRAMES
        self._fits_left = {
            name: min(left + self._fits_per_frame, _FITS_SAVED) for name, left in self._fits_left.items()
        }
        for track in list(self.tracks):
            track.follow()
            if track.ended:
                legs.append(self._close(track))
            elif (steps := len(track.steps) - _KEPT_STEPS) >= _MIN_LEG_STEPS and track.steps[0].seq <= old_seq:
                legs.append(Leg(track, track.take_leg(steps), False))
        return legs

    def close_all(self) -> list[Leg]:
        return [self._close(track) for track in list(self.tracks)]

    def consider(self, cues: Iterable[Cue], threshold_sigma: float) -> None:
        """Those that reach the threshold are followed."""
        _, _, optics, matcher, locator, _ = self._tools
        for cue in cues:
            if self._fits_left[cue.detector] < 1 or len(self.tracks) >= MAX_TRACKS:
                self.cues_dropped += 1
            elif (weights := matcher.first_look(cue, threshold_sigma)) is not None:
                self._fits_left[cue.detector] -= 1
                sighting = sight_by_spots(cue, self._tools, self._settings)
                if not sighting and (matched := matcher.confirm(cue, weights, threshold_sigma)):
                    sighting = None if is_for_spots(matched, locator, optics) else matched
                if sighting and sighting.significance >= threshold_sigma:
                    self._admit(sighting)

    def consider_streaks(self, cues: Iterable[Cue]) -> list[Leg]:
        """Single streaks were measured as they were found, and are over. Those that a track explains are left to it."""
        legs = []
        for cue in cues:
            if not any(_explains(track, cue) for track in (*self.tracks, *self.closed)):
                snr = np.array([streak.significance for streak in cue.streaks])
                significance, self.tracks_found = float(np.linalg.norm(snr)), self.tracks_found + 1
                sighting = Sighting(
                    cue.motion, cue.first, cue.stop, cue.detector, significance, snr, snr, (), cue.streaks
                )
                self.closed.append(track := Track(self.tracks_found, FREE, sighting, self._tools))
                legs.append(Leg(track, list(track.steps), True))
        return legs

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
            recent = (old for old in self.closed if old.stop + RECENT_FRAMES >= self._history.newest)
            if any(same_flight(old.flight, flight, 1, limits) for old in recent):
                return
        self.tracks_found += 1
        track = Track(self.tracks_found, self._owners.popleft(), sighting, self._tools)
        track.follow()
        self.tracks.append(track)

    def _close(self, track: Track) -> Leg:
        self.tracks.remove(track)
        self._owners.append(track.owner)
        self.closed.append(track)
        return Leg(track, list(track.steps), True)


def _explains(track: Track, cue: Cue) -> bool:
    pairs = ((step, streak) for step in track.steps for streak in cue.streaks if abs(step.seq - streak.seq) <= 1)
    return any(abs(step.head - streak.middle) < 4 * track.sigma_px + track.speed for step, streak in pairs)
