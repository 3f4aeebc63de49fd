"""Which observations are of one meteor."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from orbits.earth import angle_deg, site_position_km
from orbits.motion import POSITION, VELOCITY, Flight
from orbits.observation import Floats, Observation, OrbitError
from orbits.seeds import Line
from orbits.settings import OrbitSettings
from orbits.track import MIN_BASELINE_KM, CameraTrack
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
_MAX_MISFIT = 4
_MAX_MISFIT_WITH_OFFSET = 2
# Fireballs break up and dazzle cameras, and are too rare to coincide by chance.
_FIREBALL_HEIGHT_KM = 55
_FIREBALL_DURATION_S = 2
_MAX_FIREBALL_MISFIT = 8
_FOLLOWING_DEG, _FOLLOWING_SPEED_SHARE = 1.5, 0.25  # guesses: a knocked camera, but hardly ever another meteor
_MAX_RIVALS = 50  # for one observation; an unsolved camera or a flock of birds must not take all day
_WIDER_WINDOWS_S = (3, 10, 30, 60)
_CLOCK_HOLDS_S = 3600  # a camera that paired within this time has a good clock

_Groups = dict[CameraTrack, tuple[CameraTrack, ...]]


@dataclass(frozen=True)
class Grouping:
    """Every observation is in one of the three lists. `window_s` is the widest window that paired anything."""

    meteors: list[list[Observation]]
    unpaired: list[Observation]
    repeats: list[Observation]  # the same camera's view of a meteor that another observation gives better
    window_s: float


def group(observations: Iterable[Observation], settings: OrbitSettings | None = None, widen: bool = False) -> Grouping:
    """Sorts observations into meteors, each seen from two sites at least.

    With `widen`, windows of up to a minute are tried for cameras that paired with none, whose clocks may be far off.
    """
    window_s = (settings or OrbitSettings()).window_s
    everything = sorted(observations, key=lambda seen: (seen.begin_time, seen.camera, seen.name))
    tracks = [track for seen in everything if (track := _track(seen))]
    repeats = {_lesser(*pair) for pair in _neighbours(tracks, 0) if _is_repeat(*pair)}
    tracks = [track for track in tracks if track not in repeats]

    groups: _Groups = {track: (track,) for track in tracks}
    _join(groups, _neighbours(tracks, window_s), window_s)
    for wider_s in (wider_s for wider_s in _WIDER_WINDOWS_S if widen and wider_s > window_s):
        doubted = _with_doubtful_clocks(groups)
        if _join(groups, (pair for pair in _neighbours(tracks, wider_s) if doubted.intersection(pair)), wider_s):
            window_s = wider_s

    _gather(groups, _neighbours(tracks, window_s), window_s)

    meteors = [[track.observation for track in own] for own in dict.fromkeys(groups.values()) if len(own) > 1]
    repeated = {track.observation for track in repeats}
    placed = repeated.union(*meteors)
    unpaired = [seen for seen in everything if seen not in placed]
    return Grouping(meteors, unpaired, [seen for seen in everything if seen in repeated], window_s)


def count_sites(observations: Iterable[Observation]) -> int:
    places: list[Floats] = []
    for place_km in map(site_position_km, {seen.site for seen in observations}):
        if all(np.linalg.norm(place_km - other_km) >= MIN_BASELINE_KM for other_km in places):
            places.append(place_km)
    return len(places)


def _join(groups: _Groups, pairs: Iterable[tuple[CameraTrack, CameraTrack]], window_s: float) -> bool:
    """Joins the groups of the pairs that fit, best first. Says whether it joined any."""
    scores = {pair: score for pair in pairs if _could_meet(*pair) and math.isfinite(score := _score(pair, window_s))}
    joined_any = False
    for first, second in sorted(scores, key=scores.__getitem__):
        if groups[first] is groups[second] or _share_a_frame(groups[first], groups[second]):
            continue
        joined = tuple(sorted(groups[first] + groups[second], key=lambda track: track.time[0]))
        if len(joined) == 2 or math.isfinite(_score(joined, window_s)):
            groups.update(dict.fromkeys(joined, joined))
            joined_any = True
    return joined_any


def _gather(groups: _Groups, pairs: Iterable[tuple[CameraTrack, CameraTrack]], window_s: float) -> None:
    """Adds to each meteor the cameras that plainly saw it too, though they fit badly. The solver may outvote them.

    Left out, two such cameras would make a second orbit of the same meteor.
    """
    tried = set()
    for pair in sorted(pairs, key=lambda pair: -max(len(groups[track]) for track in pair)):
        larger, smaller = sorted((groups[track] for track in pair), key=len, reverse=True)
        for host, guests in ((larger, smaller), (smaller, larger)):
            # A camera that reports two meteors is believed.
            if (
                len(host) < 2
                or {each.clock for each in host} & {each.clock for each in guests}
                or (host, guests) in tried
            ):
                continue
            tried.add((host, guests))
            if sum(_follows(host, guest, window_s) for guest in guests) > len(guests) / 2:
                joined = tuple(sorted(host + guests, key=lambda track: track.time[0]))
                groups.update(dict.fromkeys(joined, joined))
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


def _with_doubtful_clocks(groups: _Groups) -> set[CameraTrack]:
    def hour(track: CameraTrack) -> int:
        return int(track.time[0] // _CLOCK_HOLDS_S)

    proven = {(track.clock, hour(track) + shift) for track, own in groups.items() if own[1:] for shift in (-1, 0, 1)}
    return {track for track in groups if (track.clock, hour(track)) not in proven}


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
    return first.is_apart_from(second) and bool(np.linalg.norm(first.site_km - second.site_km) < _MAX_BASELINE_KM)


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


def _share_a_frame(these: Sequence[CameraTrack], those: Sequence[CameraTrack]) -> bool:
    """A camera may report a meteor in pieces, but not in two places at once."""
    return any(this.clock == that.clock and this.gap_s(that) < 0 for this in these for that in those)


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
    clocks_agree = offset_s < _AGREEING_CLOCKS_S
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
    # The misfit weighs most, or a stranger with the right time would beat a true partner whose clock is off.
    return (3 * misfit) ** 2 + math.log1p((offset_s / 0.02) ** 2) if plausible else math.inf
