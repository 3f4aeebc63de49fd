"""Solves everything that `meteord orbit` was given, and says what came of the rest."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from daemon.base.wording import counted, utc
from daemon.config.loading import load_settings, overruled
from daemon.errors import REFUSED_STATUS, UserError, tell
from daemon.formats.camera_sites import read_camera_sites
from daemon.formats.orbit_text import doubts
from daemon.formats.solver_input import read_showers
from daemon.records import Orbit
from daemon.storage.hub_catalogue import first_orbit_id
from daemon.storage.hub_listing import stored_orbits
from daemon.storage.listing import Span
from daemon.tools.orbit.cores import mapped
from daemon.tools.orbit.inputs import ALL_TIME, OrbitInputs
from daemon.tools.orbit.storing import NothingSolved, Solved, stored_in
from kernels.cores import usable_cores
from orbits import Grouping, Observation, OrbitError, OrbitSettings, group, solve
from orbits.pairing import count_sites
from orbits.showers import Shower

_MAX_NAMED = 10


def solve_files(
    paths: Sequence[Path],
    config: Path | None,
    window_s: float | None,
    showers: Path | None,
    sites: Path | None,
    out: Path | None = None,
    span: Span = ALL_TIME,
    workers: int | None = None,
) -> Iterator[Orbit]:
    """The orbits whose `time` lies in the span.

    Ends the command with a failing status after the last, if an input could not be read.
    """
    settings = overruled(load_settings(config), "orbits", window_s=window_s)
    table, inputs = (
        read_showers(showers or settings.hub.showers),
        OrbitInputs(read_camera_sites(sites) if sites else {}, span),
    )
    if sites and not inputs.sites:
        raise UserError(
            f"{sites}: it lists no camera. Write rows of camera, latitude, west longitude and height in km."
        )
    inputs.read(paths)
    for folder in inputs.hubs:
        yield from (orbit for orbit in stored_orbits(folder) if inputs.spans(orbit.time))
    solved = _solutions(inputs, settings.orbits, table, window_s is None, workers or usable_cores())
    orbits = stored_in(out, solved, inputs.names, span) if out else _with_ids(solved)
    yield from (orbit for orbit in orbits if inputs.spans(orbit.time))
    if inputs.failures:
        sys.exit(REFUSED_STATUS)


def solve_folders(folders: Sequence[Path]) -> Iterator[Orbit]:
    """At the default settings. Stations that share no meteor give none."""
    inputs = OrbitInputs({})
    inputs.read(folders)
    for failure in inputs.failures:
        raise UserError(failure)
    with suppress(UserError):
        yield from _with_ids(_solutions(inputs, OrbitSettings(), read_showers(None), widen=True, workers=1))


def _with_ids(solved: Iterable[Solved]) -> Iterator[Orbit]:
    taken: Counter[str] = Counter()
    for orbit, _ in solved:
        taken[stem := first_orbit_id(orbit.time)] += 1
        yield orbit.changed(id=f"{stem}_{taken[stem]}" if taken[stem] > 1 else stem)


def with_plots(orbits: Iterable[Orbit], folder: Path) -> Iterator[Orbit]:
    from daemon.pictures.orbit_plots import overview  # it brings matplotlib

    folder.mkdir(parents=True, exist_ok=True)
    drawn: Counter[str] = Counter()
    for orbit in orbits:
        yield orbit
        stem = f"orbit_{utc(orbit.time):%Y%m%d_%H%M%S_%f}"[:-3]
        drawn[stem] += 1
        overview(orbit).savefig(folder / (f"{stem}_{drawn[stem]}.png" if drawn[stem] > 1 else f"{stem}.png"))


def _solutions(
    inputs: OrbitInputs, settings: OrbitSettings, showers: Sequence[Shower], widen: bool, workers: int
) -> Iterator[Solved]:
    """Of the meteors that may lie in the span. Raises NothingSolved if observations were given and none does."""
    for line in inputs.failures:
        tell(line)
    is_lacking = bool(inputs.unusable) and not inputs.hubs and count_sites(inputs.observations) < 2
    for line in inputs.unusable[is_lacking:_MAX_NAMED]:
        tell(line)
    if len(inputs.unusable) > _MAX_NAMED:
        tell(f"{len(inputs.unusable) - _MAX_NAMED:,} more observations cannot be used.")
    if is_lacking:
        raise NothingSolved(f"{inputs.unusable[0]} What is left is not from two sites: give other files.")
    inside = [seen for seen in inputs.observations if inputs.spans(seen.begin_time)]
    when = "" if inputs.span == ALL_TIME else " in this span of time"
    if not inside and (inputs.hubs or inputs.failures):
        return

    mapper = partial(mapped, workers=workers, things="stretches of time paired")
    grouping = group(inputs.observations, settings, widen, mapper=mapper)
    # An orbit's time is that of its first good pick, by the best clock.
    meteors = [
        members
        for members in grouping.meteors
        if min(seen.begin_time for seen in members) - grouping.window_s < inputs.span[1]
        and max(seen.end_time for seen in members) + grouping.window_s >= inputs.span[0]
    ]
    no_meteor = f"what was given holds no meteor{when}. Give files or folders from two sites."
    if not meteors:
        raise NothingSolved(_why_none(inside, settings.window_s, widen) if inside else no_meteor)
    _tell_of(grouping, settings.window_s, set(inside))
    work = partial(_solved, settings=settings.model_copy(update={"window_s": grouping.window_s}), showers=showers)
    solved = unsolved = 0
    for orbit, members in zip(mapped(work, meteors, workers, "meteors solved"), meteors, strict=True):
        if isinstance(orbit, OrbitError):
            unsolved += 1
            tell(f"{_named(members)}: no orbit, since {orbit}.")
            continue
        if inputs.spans(orbit.time):
            solved += 1
            for doubt in doubts(orbit):
                tell(f"warning: the meteor of {utc(orbit.time):%Y-%m-%dT%H:%M:%S}: {doubt}")
        yield orbit, members
    if not solved:
        unsolvable = "no meteor could be solved. Check the sites' positions and the plates."
        raise NothingSolved(unsolvable if unsolved else no_meteor)


def _solved(members: Sequence[Observation], settings: OrbitSettings, showers: Sequence[Shower]) -> Orbit | OrbitError:
    try:
        return Orbit.from_map(solve(members, settings, showers))
    except OrbitError as error:
        return error


def _why_none(observations: Sequence[Observation], window_s: float, widen: bool) -> str:
    if count_sites(observations) < 2:
        cameras = ", ".join(sorted({seen.camera for seen in observations})[:_MAX_NAMED])
        return f"one site only (camera {cameras}): an orbit needs the same meteor from two. Add another site's files."
    window = "a minute" if widen else f"{window_s:g} s"
    return (
        f"no common meteor among {len(observations):,} observations: none from different sites lie within {window} "
        "of each other and meet at a meteor's height and speed. Check the files' dates, clocks and sites."
    )


def _tell_of(grouping: Grouping, window_s: float, inside: set[Observation]) -> None:
    if grouping.window_s > window_s:
        tell(
            f"warning: widened the pairing window from {window_s:g} s to {grouping.window_s:g} s, as files stayed "
            "unpaired. A camera's clock is off: the solution gives its correction."
        )
    if repeats := [seen for seen in grouping.repeats if seen in inside]:
        tell(f"left out {counted(len(repeats), 'repeat')} of a camera's meteor: {_named(repeats)}.")
    if unpaired := [seen for seen in grouping.unpaired if seen in inside]:
        tell(f"{counted(len(unpaired), 'observation')} paired with no other: {_named(unpaired)}.")


def _named(observations: Sequence[Observation]) -> str:
    more = " and others" if len(observations) > _MAX_NAMED else ""
    return ", ".join(seen.name for seen in observations[:_MAX_NAMED]) + more
