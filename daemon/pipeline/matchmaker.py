"""Decides which tracks go to which cameras as cues, and which answers are pairs. It serves files and the hub alike."""

import math
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Generator, Iterator
from operator import attrgetter
from typing import NamedTuple, TypeVar

import numpy as np

from daemon.formats.shared_tracks import observatory, sky_track
from daemon.records import StationSite
from daemon.records.cues import MAX_NULLS, KeepOrder, Look, NoteOrder, SharedTrack, SiteCue
from orbits.chance import NullScores
from orbits.cues import SkyTrack
from orbits.earth import site_position_km
from orbits.meetings import ClockOffset, Meeting, clock_offset, meeting
from orbits.observation import Observatory

Orders = Generator[KeepOrder | NoteOrder, str | None, None]

NEAR_S = 1800  # rates, nulls and clocks are those of this time before and after
_BASELINES_KM = 1, 600
_CLOCK_REACH_S, _CLOCK_METEORS, _CLOCK_HOLDS_S = 3.0, 80, 10
_LEAST_CHANGE_S = 0.01
_LEAST_SPAN_S = 60
_LEAST_CUES_PER_HOUR = 30  # or a quiet sky would spend its false pairs on whatever came
_LEAST_METEORS_PER_HOUR = 10
# Near the limit, noise gives this many weak tracks for each false one an hour, where meteors give one for each found.
_NOISE_PER_METEOR = 48
_MEASURED_CHANCE = 0.05  # for each false pair an hour
_WANTED_NULLS = 200


class _ToldTrack(NamedTuple):
    time: float
    told: SharedTrack
    sky: SkyTrack


class _PastLook(NamedTuple):
    time: float
    camera: str
    log_weight: float
    null_scores: list[float]


_Timed = TypeVar("_Timed", _ToldTrack, _PastLook, Meeting)
_time = attrgetter("time")


class Matchmaker:
    """Two cameras may give `false_per_hour` false pairs. Their clocks are taken to agree within `window_s`."""

    def __init__(self, false_per_hour: float, window_s: float) -> None:
        self._false_per_hour, self._window_s = false_per_hour, window_s
        self._sites: dict[str, Observatory] = {}
        self._by_id: dict[str, _ToldTrack] = {}
        self._tracks: dict[str, list[_ToldTrack]] = defaultdict(list)
        self._meetings: dict[tuple[str, ...], list[Meeting]] = defaultdict(list)
        self._looks: dict[tuple[str, ...], list[_PastLook]] = defaultdict(list)
        self._clocks: dict[tuple[object, ...], ClockOffset | None] = {}
        self._told_s: dict[tuple[str, str], float] = {}
        self._borne_out: dict[str, SharedTrack] = {}  # the cued tracks, by the id of their cue

    def add_camera(self, camera: str, site: StationSite) -> None:
        self._sites[camera] = observatory(site)

    def add(self, told: SharedTrack) -> None:
        """It replaces one of the same id. Raises ValueError."""
        sky = sky_track(told)
        self.add_camera(told.camera, told.site)
        if old := self._by_id.get(told.id):
            own = self._tracks[old.told.camera]
            del own[next(at for at in range(bisect_left(own, old.time, key=_time), len(own)) if own[at].sky is old.sky)]
        self._by_id[told.id] = track = _ToldTrack(sky.middle_time, told, sky)
        insort(self._tracks[told.camera], track, key=_time)
        if told.cued_by:
            self._borne_out[told.cued_by] = told
        for camera in self.partners_of(told.camera) if told.standing == "alone" and not old else ():
            for other in _near(self._tracks[camera], track.time, self._reach_s + 1):
                first, second = (track, other) if told.camera < camera else (other, track)
                if other.told.standing == "alone" and (met := meeting(first.sky, second.sky, 0, self._reach_s)):
                    insort(self._meetings[_pair(told.camera, camera)], met, key=_time)

    def forget_before(self, time: float) -> None:
        for lists in (self._tracks, self._meetings, self._looks):
            for each in lists.values():
                del each[: bisect_left(each, time, key=_time)]
        self._by_id = {name: track for name, track in self._by_id.items() if track.time >= time}
        self._borne_out = {name: told for name, told in self._borne_out.items() if told.id in self._by_id}
        self._clocks.clear()

    def partners_of(self, camera: str) -> list[str]:
        """The cameras at other sites that may see its meteors."""
        own_km = site_position_km(self._sites[camera])
        apart_km = {other: math.dist(own_km, site_position_km(site)) for other, site in self._sites.items()}
        return [other for other, km in apart_km.items() if _BASELINES_KM[0] <= km <= _BASELINES_KM[1]]

    def clock(self, camera: str, other: str, time: float) -> ClockOffset | None:
        """By which the other's is ahead."""
        meetings = self._meetings[pair := _pair(camera, other)]
        if (key := (pair, time // _CLOCK_HOLDS_S, len(meetings))) not in self._clocks:
            middle = (time // _CLOCK_HOLDS_S + 0.5) * _CLOCK_HOLDS_S
            nearest = sorted(_near(meetings, middle, 2 * NEAR_S), key=lambda each: abs(each.time - middle))
            self._clocks[key] = clock_offset(nearest[:_CLOCK_METEORS])
        found = self._clocks[key]
        return found._replace(offset_s=-found.offset_s) if found and camera > other else found

    def clocks(self) -> Iterator[tuple[str, str, ClockOffset]]:
        """The latest of each two cameras."""
        for (first, second), meetings in sorted(self._meetings.items()):
            if meetings and (found := self.clock(first, second, meetings[-1].time)):
                yield first, second, found

    def news_of_clocks(self) -> Iterator[tuple[str, str, str]]:
        """Two cameras and a line for the operator, for each offset that is new or has changed."""
        for first, second, clock in self.clocks():
            if abs(clock.offset_s - self._told_s.get((first, second), math.inf)) > _least_change_s(clock):
                self._told_s[first, second] = clock.offset_s
                way = "ahead of" if clock.offset_s >= 0 else "behind"
                line = f"the clock of {second} is {1000 * abs(clock.offset_s):.1f} ms {way} that of {first}, within "
                line += f"{1000 * clock.error_s:.1f} ms, by {clock.meteors} meteors that both found."
                if abs(clock.offset_s) + _least_change_s(clock) > self._window_s:
                    line += " A hub pairs only within orbits.window_s: set the clock, or widen that window."
                yield first, second, line

    def tracks_for(self, camera: str) -> list[SharedTrack]:
        """Those of other sites."""
        return [track.told for other in self.partners_of(camera) for track in self._tracks[other]]

    def cue_for(self, track_id: str, camera: str) -> SiteCue | None:
        """None if that camera need not look for it. It looks again if its clock has since been learnt otherwise."""
        track = self._by_id.get(track_id)
        if track is None or track.told.standing == "cued":
            return None
        clock, taken_s = self.clock(track.told.camera, camera, track.time), track.told.looked.get(camera)
        has_looked = taken_s is not None and not (clock and abs(clock.offset_s - taken_s) > _least_change_s(clock))
        if has_looked or self._is_paired(track):
            return None
        own_s = max((each.told.clock_error_s for each in self._tracks[camera][-1:]), default=track.told.clock_error_s)
        tracks = sum(len(_near(self._tracks[each], track.time, NEAR_S)) for each in (camera, track.told.camera))
        return SiteCue(
            track=track.told,
            offset_s=clock.offset_s if clock else 0,
            clock_error_s=clock.error_s if clock else math.hypot(track.told.clock_error_s, own_s),
            nulls=min(math.ceil(_WANTED_NULLS / tracks), MAX_NULLS),
            least_score=NullScores().score_at(min(_MEASURED_CHANCE * max(self._false_per_hour, 1), 0.7)),
        )

    def enter(self, look: Look) -> None:
        """Enter all that are at hand before asking for the orders of any."""
        if (track := self._by_id.get(look.cue_id)) and look.score is not None:
            entry = _PastLook(track.time, look.note.camera, self._log_weight(track, look), look.null_scores)
            insort(self._looks[_pair(track.told.camera, look.note.camera)], entry, key=_time)

    def false_per_hour(self, look: Look) -> float:
        """How often the cues of these two cameras would give so good a pair by chance."""
        if not (track := self._by_id.get(look.cue_id)) or look.score is None or look.found_id is None:
            return math.inf
        near = _near(self._looks[_pair(track.told.camera, look.note.camera)], track.time, NEAR_S)
        joint, count, least = look.score + self._log_weight(track, look), 0.0, 0.0
        for camera in {each.camera for each in near}:
            own = [each for each in near if each.camera == camera]
            null = NullScores.fitted([score for each in own for score in each.null_scores])
            count += float(null.chance(joint - np.array([each.log_weight for each in own])).sum())
            least = float(null.chance(np.array(joint))) * _LEAST_CUES_PER_HOUR if camera == look.note.camera else least
        return max(count * 3600 / _span_s(near), least)

    def orders(self, look: Look) -> Orders:
        """What follows from a look. Answer each order to keep a track with the id under which it is stored."""
        if (track := self._by_id.get(look.cue_id)) is None:
            return
        told, note, rate = track.told, look.note, float(f"{self.false_per_hour(look):.2g}")
        if note.clock_offset_s is not None:
            self._by_id[told.id] = track._replace(
                told=told.changed(looked=told.looked | {note.camera: note.clock_offset_s})
            )
        if look.found_id and rate <= self._false_per_hour:
            found = KeepOrder(camera=note.camera, id=look.found_id, cued_by=told.id, false_per_hour=rate)
            if (found_id := (yield found)) and told.standing == "weak":
                own_id = yield KeepOrder(camera=told.camera, id=told.id, cued_by=found_id, false_per_hour=rate)
                if own_id not in (None, told.id) and found_id == found.id:
                    yield found.changed(cued_by=own_id)
        elif not self._is_paired(track):
            yield NoteOrder(camera=told.camera, id=told.id, note=note)

    def owed_orders(self, track_id: str) -> Orders:
        """For a weak track whose partner was stored just before a crash, and itself not."""
        if (track := self._by_id.get(track_id)) and track.told.standing == "weak" and track_id in self._borne_out:
            partner = self._borne_out[track_id]
            yield KeepOrder(
                camera=track.told.camera, id=track_id, cued_by=partner.id, false_per_hour=partner.false_per_hour
            )

    @property
    def _reach_s(self) -> float:
        return max(self._window_s, _CLOCK_REACH_S)

    def _is_paired(self, track: _ToldTrack) -> bool:
        if track.told.id in self._borne_out:
            return True
        for camera in self.partners_of(track.told.camera):
            clock = self.clock(track.told.camera, camera, track.time)
            offset_s, doubt_s = (clock.offset_s, 4 * clock.error_s) if clock else (0, self._window_s)
            for other in _near(self._tracks[camera], track.time + offset_s, doubt_s + 1):
                if other.told.standing != "weak" and meeting(track.sky, other.sky, offset_s, doubt_s):
                    return True
        return False

    def _log_weight(self, track: _ToldTrack, look: Look) -> float:
        """Of the chance that it is a meteor, and that the look could have found it."""
        odds_of_noise = 0.0
        if track.told.standing == "weak":
            near = _near(self._tracks[track.told.camera], track.time, NEAR_S)
            per_hour = sum(each.told.standing == "alone" for each in near) * 3600 / _span_s(near)
            odds_of_noise = (
                _NOISE_PER_METEOR * max(track.told.false_per_hour, 1) / max(per_hour, _LEAST_METEORS_PER_HOUR)
            )
        return math.log(max(look.promise, 1e-6) / (1 + odds_of_noise))


def _least_change_s(clock: ClockOffset) -> float:
    return max(_LEAST_CHANGE_S, 3 * clock.error_s)


def _pair(camera: str, other: str) -> tuple[str, ...]:
    return tuple(sorted((camera, other)))


def _near(timed: list[_Timed], time: float, reach_s: float) -> list[_Timed]:
    return timed[bisect_left(timed, time - reach_s, key=_time) : bisect_left(timed, time + reach_s, key=_time)]


def _span_s(timed: list[_Timed]) -> float:
    """The time that they sample, which reaches a usual gap beyond them."""
    return max((timed[-1].time - timed[0].time) * (1 + 1 / len(timed)) if timed else 0, _LEAST_SPAN_S)
