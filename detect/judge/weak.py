"""Tracks that are too faint to report. Another site may bear them out."""

from collections import deque
from collections.abc import Iterable

from detect.judge.reporter import Reporter, measured_event
from detect.model.duplicates import same_flight
from detect.model.motion import Cue
from detect.model.reports import MeasuredEvent
from detect.model.settings import DetectionSettings
from detect.refine.refinery import Refinery
from detect.tracks.follower import Leg, TrackFollower
from detect.tracks.tools import TrackTools
from detect.tracks.track import Track

_MAX_WAITING = 64


class WeakTracks:
    """It follows what the `strong` follower has let go, claims no pixels, and so changes no event."""

    def __init__(
        self, settings: DetectionSettings, tools: TrackTools, strong: TrackFollower, judge: Reporter, per_hour: float
    ) -> None:
        self._settings, self._strong, self._judge, self._per_hour = settings, strong, judge, per_hour
        self.follower, self.refinery = TrackFollower(settings, tools, claims=False), Refinery(settings, tools)
        self._tracks: dict[int, Track] = {}
        self._done: deque[MeasuredEvent] = deque(maxlen=_MAX_WAITING)

    @property
    def threshold_sigma(self) -> float:
        return self._judge.false_rate.significance_at(self._per_hour)

    def consider(self, cues: Iterable[Cue]) -> None:
        self.follower.consider(cues, self.threshold_sigma)

    def take(self, legs: Iterable[Leg]) -> None:
        for leg in legs:
            if leg.last and not leg.track.past and not self._is_known(leg.track) and self._judge.may_be_weak(leg.track):
                self._tracks[leg.track.number] = leg.track
                self.refinery.submit(leg, may_be_meteor=True)

    def collect(self, wait: bool = False) -> None:
        for refined in self.refinery.finished(wait):
            track = self._tracks.pop(refined.track)
            if len(refined.picks) >= self._settings.min_frames:
                per_hour = self._judge.false_rate.per_hour(track.significance)
                self._done.append(measured_event(refined, track, kind="meteor", false_per_hour=per_hour))

    def finished(self) -> list[MeasuredEvent]:
        self.collect()
        return [self._done.popleft() for _ in range(len(self._done))]

    def _is_known(self, weak: Track) -> bool:
        others = (*self._strong.tracks, *self._strong.closed)
        return any(same_flight(track.flight, weak.flight, 1, self._settings.duplicates) for track in others)
