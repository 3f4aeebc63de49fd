"""Holds the tracks in flight, from a front end's cue until their legs go to refinement."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from detect.history import FREE, MASKED, RECENT_FRAMES, History
from detect.reports.duplicates import Flight, same_flight
from detect.reports.events import Alert, Position
from detect.settings import DetectionSettings
from detect.tracks.confirm import Matcher, Sighting
from detect.tracks.escorts import Escort, in_formation, in_glare
from detect.tracks.motion import Cue
from detect.tracks.track import Step, Track

MAX_TRACKS = 48
# Each front end may have this many cues fitted in a frame on average, and save up for a burst.
_FITS_PER_FRAME, _FITS_SAVED = 2, 40
LEG_FRAMES = 64  # a longer track is measured in legs, before its frames leave the history
_KEPT_STEPS = 32


@dataclass(frozen=True)
class Leg:
    """A track's frames that are ready to be measured; `last` if the track ends with them."""

    track: Track
    steps: list[Step]
    last: bool
    escort: Escort | None = None


def may_be_meteor(track: Track, settings: DetectionSettings) -> bool:
    """The follower's speed is rough, so this leaves the close cases to refinement."""
    in_doubt = track.alerted and track.stop - track.first <= _KEPT_STEPS
    return in_doubt or track.speed >= 0.8 * settings.min_speed_px_per_frame


class Follower:
    def __init__(
        self, settings: DetectionSettings, history: History, matcher: Matcher, skew: Callable[[], float]
    ) -> None:
        self._skew = skew
        self._settings, self._history, self._matcher = settings, history, matcher
        self._numbers = itertools.count(1)
        self._owners = deque(range(FREE + 1, MASKED))  # the longest unused comes first, as old claims stay a while
        self._closed: deque[Track] = deque(maxlen=MAX_TRACKS)
        self.tracks: list[Track] = []
        self._fits_per_frame = _FITS_PER_FRAME * max(history.width * history.height / 512**2, 1)
        self._fits_left: dict[str, float] = {"cluster": _FITS_SAVED, "blind": _FITS_SAVED}
        self.cues_dropped = 0

    def follow(self) -> list[Leg]:
        """Carry the tracks into the newest frame."""
        while self._closed and self._closed[0].stop + RECENT_FRAMES < self._history.newest:
            self._closed.popleft()
        legs = []
        self._fits_left = {
            name: min(left + self._fits_per_frame, _FITS_SAVED) for name, left in self._fits_left.items()
        }
        for track in list(self.tracks):
            track.follow()
            if track.ended:
                legs.append(self._close(track))
            elif len(track.steps) >= LEG_FRAMES + _KEPT_STEPS:
                legs.append(Leg(track, [track.steps.popleft() for _ in range(LEG_FRAMES)], last=False))
        return legs

    def close_all(self) -> list[Leg]:
        legs = [self._close(track) for track in list(self.tracks)]
        self._closed.clear()
        return legs

    def consider(self, cues: Iterable[Cue]) -> None:
        for cue in cues:
            if self._fits_left[cue.detector] < 1 or len(self.tracks) >= MAX_TRACKS:
                self.cues_dropped += 1
            elif (weights := self._matcher.first_look(cue)) is not None:
                self._fits_left[cue.detector] -= 1
                if sighting := self._matcher.confirm(cue, weights):
                    self._admit(sighting)

    def alerts(self, period_s: float) -> list[Alert]:
        """Of the tracks that are fast enough for a meteor, and have had none."""
        alerts = []
        for track in self.tracks:
            fast = track.speed >= self._settings.min_speed_px_per_frame
            if not track.alerted and fast and not self._escort(track):
                track.alerted = True
                steps = [step for step in track.steps if not math.isnan(step.time)]
                picks = (Position(step.seq, step.time + period_s, step.head.real, step.head.imag) for step in steps)
                alerts.append(Alert(track.number, tuple(picks)))
        return alerts

    def _admit(self, sighting: Sighting) -> None:
        limits, motion = self._settings.duplicates, sighting.motion
        middle = motion.at((sighting.first + sighting.stop) / 2)
        flight = Flight(middle, motion.heading * motion.speed, sighting.first, sighting.stop)
        if limits.merge:
            for track in self.tracks:
                if same_flight(track.flight, flight, 1, limits) or track.restate(sighting):
                    track.absorb(sighting)
                    track.follow()
                    return
            if any(same_flight(old.flight, flight, 1, limits) for old in self._closed):
                return
        track = Track(next(self._numbers), self._owners.popleft(), sighting, self._history, self._matcher)
        track.follow()
        self.tracks.append(track)

    def _close(self, track: Track) -> Leg:
        self.tracks.remove(track)
        self._owners.append(track.owner)
        self._closed.append(track)
        return Leg(track, list(track.steps), last=True, escort=self._escort(track))

    def _escort(self, track: Track) -> Escort | None:
        for other in (*self.tracks, *self._closed) if self._settings.duplicates.merge else ():
            if in_glare(track, other, self._settings, self._skew()):
                return Escort("glare", "lies in the halo or train of a far brighter meteor")
            if in_formation(track, other, self._settings):
                return Escort("aircraft", "keeps pace with a longer, slow track beside it")
        return None
