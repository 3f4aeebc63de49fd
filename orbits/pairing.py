"""Which observations are of one meteor."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from orbits.crowds import chance_pairs
from orbits.earth import site_position_km
from orbits.joining import Joined, Stretch, join_stretch
from orbits.observation import Floats, Observation
from orbits.settings import OrbitSettings
from orbits.track import MIN_BASELINE_KM

_WIDER_WINDOWS_S = (3, 10, 30, 60)
WIDEST_WINDOW_S = _WIDER_WINDOWS_S[-1]
_CLOCK_HOLDS_S = 3600  # a camera that paired within this time has a good clock

Mapper = Callable[[Callable[[Stretch], Joined], Sequence[Stretch]], Iterable[Joined]]
_Meteors = dict[Observation, tuple[Observation, ...]]  # of each observation that is part of one


@dataclass(frozen=True)
class Grouping:
    """Every observation is in one of the three lists. `window_s` is the widest window that paired anything."""

    meteors: list[list[Observation]]
    unpaired: list[Observation]
    repeats: list[Observation]  # the same camera's view of a meteor that another observation gives better
    window_s: float


def group(
    observations: Iterable[Observation],
    settings: OrbitSettings | None = None,
    widen: bool = False,
    known: Iterable[Sequence[Observation]] = (),
    mapper: Mapper = map,
) -> Grouping:
    """Sorts observations into meteors, each seen from two sites at least.

    With `widen`, windows of up to a minute are tried for cameras that paired with none, whose clocks may be far off,
    and for all if a cued event lies beyond the window from its cue.
    The members of each `known` meteor stay together without a new test, and others may join them.
    `mapper` does what `map` does, perhaps on other cores.
    """
    window_s = (settings or OrbitSettings()).window_s
    everything = sorted(observations, key=lambda seen: (seen.begin_time, seen.camera, seen.name))
    given = {seen: tuple(members) for members in known for seen in members}
    meteors, repeats = _joined(everything, given, window_s, None, mapper)
    # Then any pairs of those cameras are by chance, and must not pass for proof of their clocks.
    if widen and (needed_s := _window_of_cues(everything, meteors, window_s)) > window_s:
        window_s = needed_s
        meteors, repeats = _joined(everything, given, window_s, None, mapper)
    kept = [seen for seen in everything if seen not in repeats]
    for wider_s in [wider_s for wider_s in _WIDER_WINDOWS_S if widen and wider_s > window_s]:
        wider = meteors | _joined(kept, meteors, wider_s, _with_doubtful_clocks(kept, meteors), mapper)[0]
        if wider != meteors:
            meteors, window_s = wider, wider_s
    for pair in list(chance_pairs(dict.fromkeys(meteors.values()), window_s)):
        for seen in pair:
            del meteors[seen]
    return Grouping(
        [list(members) for members in dict.fromkeys(meteors[seen] for seen in kept if seen in meteors)],
        [seen for seen in kept if seen not in meteors],
        [seen for seen in everything if seen in repeats],
        window_s,
    )


def count_sites(observations: Iterable[Observation]) -> int:
    places: list[Floats] = []
    for place_km in map(site_position_km, {seen.site for seen in observations}):
        if all(np.linalg.norm(place_km - other_km) >= MIN_BASELINE_KM for other_km in places):
            places.append(place_km)
    return len(places)


def _joined(
    observations: Sequence[Observation],
    known: _Meteors,
    window_s: float,
    doubted: set[Observation] | None,
    mapper: Mapper,
) -> tuple[_Meteors, set[Observation]]:
    """The meteors and the repeats, in the stretches that hold a `doubted` observation, or else in all."""
    stretches = []
    for run in _runs(observations, known, window_s):
        index_of = {seen: index for index, seen in enumerate(run)}
        its_known = dict.fromkeys(known[seen] for seen in run if seen in known)
        its_doubted = None if doubted is None else {index_of[seen] for seen in doubted.intersection(run)}
        if len(run) > 1 and (its_doubted is None or (its_doubted and count_sites(run) > 1)):
            indices = [[index_of[seen] for seen in members if seen in index_of] for members in its_known]
            stretches.append(Stretch(run, window_s, indices, its_doubted))
    meteors: _Meteors = {}
    repeats: set[Observation] = set()
    for joined, stretch in zip(mapper(join_stretch, stretches), stretches, strict=True):
        repeats.update(stretch.observations[index] for index in joined.repeats)
        for members in (tuple(stretch.observations[index] for index in own) for own in joined.meteors):
            meteors |= dict.fromkeys(members, members)
    return meteors, repeats


def _runs(observations: Sequence[Observation], known: _Meteors, window_s: float) -> Iterator[list[Observation]]:
    """Cuts them wherever nothing was seen for longer than the window, but not within a known meteor."""
    run: list[Observation] = []
    reach = -math.inf
    for seen in observations:
        if run and seen.begin_time > reach:
            yield run
            run = []
        run.append(seen)
        reach = max(reach, seen.end_time + window_s, *(member.begin_time for member in known.get(seen, ())))
    yield run


def _window_of_cues(observations: Sequence[Observation], meteors: _Meteors, window_s: float) -> float:
    """The narrowest that joins the cued events to their cues. They were sought by clocks that had been learnt."""
    by_id, needed_s = {seen.event_id: seen for seen in observations}, window_s
    for found in observations:
        if found.cued_by and (cue := by_id.get(found.cued_by)) and cue not in meteors.get(found, ()):
            pair = sorted((found, cue), key=lambda seen: seen.begin_time)
            windows_s = needed_s, *(wider_s for wider_s in _WIDER_WINDOWS_S if wider_s > needed_s)
            needed_s = next((each_s for each_s in windows_s if join_stretch(Stretch(pair, each_s)).meteors), needed_s)
    return needed_s


def _with_doubtful_clocks(observations: Sequence[Observation], meteors: _Meteors) -> set[Observation]:
    def hour(seen: Observation) -> int:
        return int(seen.begin_time // _CLOCK_HOLDS_S)

    proven = {(seen.camera, seen.site, hour(seen) + shift) for seen in meteors for shift in (-1, 0, 1)}
    return {seen for seen in observations if (seen.camera, seen.site, hour(seen)) not in proven}
