"""Joins the observations of one stretch of time into meteors, by which of them one flight fits."""

import heapq
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from orbits.earth import angle_deg
from orbits.motion import POSITION, VELOCITY, Flight
from orbits.observation import Floats, Observation, OrbitError
from orbits.screening import could_be_pieces, mismatch
from orbits.seeds import Line
from orbits.track import CameraTrack
from orbits.trajectory import place_picks, rough_fit

_BEGIN_HEIGHTS_KM = (30, 200)  # a camera may catch only the end of a fireball
_MIN_END_HEIGHT_KM = 10
_SPEEDS_KM_S = (5, 100)
_MAX_CLIMB = math.sin(math.radians(10))  # only a grazer rises, and gently
# Fast meteors burn high: one is never seen to begin below this height per km/s of its speed.
_MIN_HEIGHT_PER_SPEED_S = 1.0
_MAX_BASELINE_KM = 2000
# Plates and the model of drag are imperfect, so a pick may miss by this share of its track's length beyond its error.
# Speeds that differ by 1.5% then count as one sigma.
_SLACK = 0.002
# Clocks that agree are strong evidence in themselves. Without it, the motions must agree more closely.
_AGREEING_CLOCKS_S = 0.15
_GOOD_MISFIT = 1  # what a true pair usually has
_MAX_MISFIT = 4
_MAX_MISFIT_WITH_OFFSET = 2
# Fireballs break up and dazzle cameras, and are too rare to coincide by chance.
_FIREBALL_HEIGHT_KM = 55
_FIREBALL_DURATION_S = 2
_MAX_FIREBALL_MISFIT = 8
_FOLLOWING_DEG, _FOLLOWING_SPEED_SHARE = 1.5, 0.25  # guesses: a knocked camera, but hardly ever another meteor
_MAX_RIVALS = 50  # for one observation; an unsolved camera or a flock of birds must not take all day

_Groups = dict[CameraTrack, tuple[CameraTrack, ...]]


@dataclass(frozen=True)
class Stretch:
    """Observations in order of time, of which none can pair with one outside. Other fields hold their indices.

    The members of each `known` meteor stay together without a new test. Given `doubted`, only their pairs are tried.
    """

    observations: Sequence[Observation]
    window_s: float
    known: Sequence[Sequence[int]] = ()
    doubted: Collection[int] | None = None


@dataclass(frozen=True)
class Joined:
    """Indices into a stretch's observations."""

    meteors: list[list[int]]
    repeats: list[int]


def join_stretch(stretch: Stretch) -> Joined:
    window_s = stretch.window_s
    index_of = {track: index for index, seen in enumerate(stretch.observations) if (track := _track(seen))}
    repeats = {_lesser(*pair) for pair in _neighbours(list(index_of), 0) if _is_repeat(*pair)}
    tracks = {index: track for track, index in index_of.items() if track not in repeats}
    groups: _Groups = {track: (track,) for track in tracks.values()}
    for members in stretch.known:
        _unite(groups, [tracks[index] for index in members if index in tracks])
    doubted = {track for index, track in tracks.items() if stretch.doubted is None or index in stretch.doubted}
    pairs = [pair for pair in _neighbours(list(groups), window_s) if doubted.intersection(pair)]
    _join(groups, pairs, window_s)
    _gather(groups, pairs, window_s)
    meteors = [[index_of[track] for track in own] for own in dict.fromkeys(groups.values()) if len(own) > 1]
    return Joined(meteors, [index_of[track] for track in repeats])


def is_cue(one: Observation, other: Observation) -> bool:
    """Whether either was found by looking where the other said."""
    return any(found.cued_by and found.cued_by == cue.event_id for found, cue in ((one, other), (other, one)))


def clock_offset_s(pair: Sequence[Observation], window_s: float) -> tuple[float, float]:
    """What to add to the times of the camera that is last by name, and the error of that. NaN if no flight fits."""
    if (fit := _fitted(tuple(filter(None, map(_track, pair))), window_s)) is None:
        return math.nan, math.nan
    flight, parameters = fit
    error_s = np.linalg.norm(np.linalg.pinv(flight.linearised(parameters)[1], rcond=1e-12)[-1])
    return float(parameters[-1] * (1 if flight.clocks[0][0] < flight.clocks[1][0] else -1)), float(error_s)


def _join(groups: _Groups, pairs: Iterable[tuple[CameraTrack, CameraTrack]], window_s: float) -> None:
    """Joins the groups of the pairs that fit: a cue and what it found first, then the best.

    A pair waits with a guess of its score, and is fitted only if it is still apart when its turn comes.
    """
    open_pairs = [pair for pair in pairs if groups[pair[0]] is not groups[pair[1]] and _could_meet(*pair)]
    waiting = [
        (not _is_cue(*pair), _penalty(max(guess[0], _GOOD_MISFIT), guess[1]), index, False)
        for index, pair in enumerate(open_pairs)
        if (guess := mismatch(*pair, window_s))
    ]
    heapq.heapify(waiting)
    while waiting:
        is_uncued, _, index, is_fitted = heapq.heappop(waiting)
        these, those = (groups[track] for track in open_pairs[index])
        if these is those or not _could_unite(these, those):
            continue
        if not is_fitted:
            if math.isfinite(score := _score(open_pairs[index], window_s)):
                heapq.heappush(waiting, (is_uncued, score, index, True))
        elif len(these + those) == 2 or math.isfinite(_score(_in_order(these + those), window_s)):
            _unite(groups, these + those)


def _in_order(tracks: Iterable[CameraTrack]) -> tuple[CameraTrack, ...]:
    return tuple(sorted(tracks, key=lambda track: (track.time[0], track.observation.camera, track.observation.name)))


def _unite(groups: _Groups, tracks: Iterable[CameraTrack]) -> None:
    joined = _in_order(tracks)
    groups.update(dict.fromkeys(joined, joined))


def _is_cue(first: CameraTrack, second: CameraTrack) -> bool:
    return is_cue(first.observation, second.observation)


def _gather(groups: _Groups, pairs: Iterable[tuple[CameraTrack, CameraTrack]], window_s: float) -> None:
    """Adds to each meteor the cameras that plainly saw it too, though they fit badly. The solver may outvote them.

    Left out, two such cameras would make a second orbit of the same meteor.
    """
    tried = set()
    for pair in sorted(pairs, key=lambda pair: -max(len(groups[track]) for track in pair)):
        larger, smaller = sorted((groups[track] for track in pair), key=len, reverse=True)
        for host, guests in ((larger, smaller), (smaller, larger)) if larger is not smaller else ():
            # A camera that reports two meteors is believed.
            if (
                len(host) < 2
                or {each.clock for each in host} & {each.clock for each in guests}
                or (host, guests) in tried
            ):
                continue
            tried.add((host, guests))
            if sum(_follows(host, guest, window_s) for guest in guests) > len(guests) / 2:
                _unite(groups, host + guests)
                break


def _follows(host: tuple[CameraTrack, ...], guest: CameraTrack, window_s: float) -> bool:
    """Whether the guest runs along the hosts' flight, at about its place, time and speed."""
    if (fit := _fitted(host, window_s)) is None:
        return False
    flight, parameters = fit
    speed_km_s = float(np.linalg.norm(parameters[VELOCITY]))
    line = Line(parameters[POSITION], parameters[VELOCITY] / speed_km_s)
    lengths_km = line.lengths_km(guest)
    aside_deg = angle_deg(line.point_km + lengths_km[:, None] * line.direction - guest.site_km, guest.sight)
    flown_s, own_s = lengths_km / speed_km_s, guest.time - flight.epoch
    return bool(
        np.quantile(aside_deg, 0.8) < _FOLLOWING_DEG
        and abs(np.polyfit(own_s, flown_s, 1)[0] - 1) < _FOLLOWING_SPEED_SHARE
        and abs(np.median(flown_s - own_s)) < window_s
        and flown_s.min() < flight.duration_s
        and flown_s.max() > 0
    )


@lru_cache(maxsize=512)  # a hub groups the same few observations again as each new one arrives
def _track(observation: Observation) -> CameraTrack | None:
    try:
        return CameraTrack(observation)
    except OrbitError:
        return None


def _neighbours(tracks: Sequence[CameraTrack], window_s: float) -> Iterator[tuple[CameraTrack, CameraTrack]]:
    for index, first in enumerate(tracks):
        for second in tracks[index + 1 : index + 1 + _MAX_RIVALS]:
            if second.time[0] - first.time[-1] > window_s:
                break
            yield first, second


def _could_meet(first: CameraTrack, second: CameraTrack) -> bool:
    return first.is_apart_from(second) and math.dist(first.site_km, second.site_km) < _MAX_BASELINE_KM


def _is_repeat(first: CameraTrack, second: CameraTrack) -> bool:
    """One camera's two records of one meteor, such as its ev and ECSV files."""
    if first.observation.camera != second.observation.camera or first.is_apart_from(second):
        return False
    moment = (max(first.time[0], second.time[0]) + min(first.time[-1], second.time[-1])) / 2
    places = [np.array([np.interp(moment, one.time, axis) for axis in one.sight.T]) for one in (first, second)]
    step_deg = math.degrees(first.length_rad) / (len(first.time) - 1)
    # Formats differ by up to a frame in what they call a pick's time.
    return bool(angle_deg(*places) < 0.1 + 1.5 * step_deg and angle_deg(first.pole, second.pole) < 3)


def _lesser(first: CameraTrack, second: CameraTrack) -> CameraTrack:
    def worth(track: CameraTrack) -> tuple[bool, bool, int]:
        return not track.observation.smoothed, track.observation.along_error_deg is not None, len(track.time)

    return min(second, first, key=worth)


def _could_unite(these: Sequence[CameraTrack], those: Sequence[CameraTrack]) -> bool:
    """A camera may report a meteor in pieces, but not in two places at once."""
    return all(could_be_pieces(this, that) for this in these for that in those if this.clock == that.clock)


@lru_cache(maxsize=512)
def _fitted(tracks: tuple[CameraTrack, ...], window_s: float) -> tuple[Flight, Floats] | None:
    with np.errstate(all="ignore"), suppress(ValueError):
        return rough_fit(tracks, window_s, _SLACK)
    return None


@lru_cache(maxsize=512)
def _score(tracks: tuple[CameraTrack, ...], window_s: float) -> float:
    """How poorly one flight explains the tracks; infinite if it cannot be one meteor."""
    if (fit := _fitted(tracks, window_s)) is None:
        return math.inf
    flight, parameters = fit
    with np.errstate(all="ignore"):
        picks = place_picks(flight, parameters)
    rows = [flight.track_index == index for index in range(len(tracks))]
    sigmas = np.abs(flight.scatter_rad(parameters)) / flight.error_rad
    misfit = max(float(np.quantile(sigmas[own], 0.68, axis=0).max()) for own in rows)
    misfit = max(misfit, math.sqrt(flight.plate_chi_squares(parameters).max()) / 2)
    offset_s = float(np.abs(flight.offsets_s(parameters)).max())
    # A cued search has looked only where the clocks, as it has learnt them, put the meteor.
    clocks_agree = offset_s < _AGREEING_CLOCKS_S or (len(tracks) == 2 and _is_cue(*tracks))
    begins_s, ends_s = (np.array([picks.time_s[own][end] for own in rows]) for end in (0, -1))
    # The time for which no camera saw it. With clocks in doubt, only a common stretch shows that it is one meteor.
    unseen_s = max(begin_s - ends_s[begins_s < begin_s].max(initial=begins_s.min()) for begin_s in begins_s)

    speed_km_s = float(np.linalg.norm(parameters[VELOCITY]))
    first, last = picks.time_s.argmin(), picks.time_s.argmax()
    begin_km, end_km = picks.height_km[[first, last]]
    allowed = _MAX_MISFIT if clocks_agree else _MAX_MISFIT_WITH_OFFSET
    if end_km < _FIREBALL_HEIGHT_KM and flight.duration_s > _FIREBALL_DURATION_S:
        allowed = _MAX_FIREBALL_MISFIT
    plausible = (
        misfit < allowed
        and offset_s <= window_s
        and (clocks_agree or unseen_s <= 0)
        and _SPEEDS_KM_S[0] < speed_km_s < _SPEEDS_KM_S[1]
        and max(_BEGIN_HEIGHTS_KM[0], _MIN_HEIGHT_PER_SPEED_S * speed_km_s) < begin_km < _BEGIN_HEIGHTS_KM[1]
        and end_km > _MIN_END_HEIGHT_KM
        and end_km - begin_km < _MAX_CLIMB * np.linalg.norm(picks.position_km[last] - picks.position_km[first])
    )
    return _penalty(misfit, offset_s) if plausible else math.inf


def _penalty(misfit: float, offset_s: float) -> float:
    """The misfit weighs most, or a stranger with the right time would beat a true partner whose clock is off."""
    return (3 * misfit) ** 2 + math.log1p((offset_s / 0.02) ** 2)
