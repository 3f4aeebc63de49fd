"""Solves everything that `meteord orbit` was given, and says what came of the rest."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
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
from daemon.tools.orbit.inputs import OrbitInputs
from daemon.tools.orbit.storing import Solved, stored_in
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
) -> Iterator[Orbit]:
    """Ends the command with a failing status after the last, if an input could not be read."""
    settings = overruled(load_settings(config), "orbits", window_s=window_s)
    table, inputs = (
        read_showers(showers or settings.hub.showers),
        OrbitInputs(read_camera_sites(sites) if sites else {}),
    )
    if sites and not inputs.sites:
        raise UserError(
            f"{sites}: it lists no camera. Write rows of camera, latitude, west longitude and height in km."
        )
    inputs.read(paths)
    for folder in inputs.hubs:
        yield from stored_orbits(folder)
    solved = _solutions(inputs, settings.orbits, table, widen=window_s is None)
    yield from stored_in(out, solved, inputs.names) if out else _with_ids(solved)
    if inputs.failures:
        sys.exit(REFUSED_STATUS)


def solve_folders(folders: Sequence[Path]) -> Iterator[Orbit]:
    """At the default settings. Stations that share no meteor give none."""
    inputs = OrbitInputs({})
    inputs.read(folders)
    for failure in inputs.failures:
        raise UserError(failure)
    with suppress(UserError):
        yield from _with_ids(_solutions(inputs, OrbitSettings(), read_showers(None), widen=True))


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
    inputs: OrbitInputs, settings: OrbitSettings, showers: Sequence[Shower], widen: bool
) -> Iterator[Solved]:
    """Raises UserError, with the reason, if observations were given and none gives an orbit."""
    for line in inputs.failures:
        tell(line)
    is_lacking = bool(inputs.unusable) and not inputs.hubs and count_sites(inputs.observations) < 2
    for line in inputs.unusable[is_lacking:_MAX_NAMED]:
        tell(line)
    if len(inputs.unusable) > _MAX_NAMED:
        tell(f"{len(inputs.unusable) - _MAX_NAMED:,} more observations cannot be used.")
    if is_lacking:
        raise UserError(f"{inputs.unusable[0]} What is left is not from two sites: give other files.")
    if not inputs.observations:
        if not (inputs.hubs or inputs.failures):
            raise UserError("what was given holds no meteor. Give files or folders from two sites.")
        return

    grouping = group(inputs.observations, settings, widen)
    if not grouping.meteors:
        raise UserError(_why_none(inputs.observations, settings.window_s, widen))
    _tell_of(grouping, settings.window_s)
    settings = settings.model_copy(update={"window_s": grouping.window_s})
    unsolved = 0
    for members in grouping.meteors:
        try:
            orbit = Orbit.from_map(solve(members, settings, showers))
        except OrbitError as error:
            unsolved += 1
            tell(f"{_named(members)}: no orbit, since {error}.")
            continue
        for doubt in doubts(orbit):
            tell(f"warning: the meteor of {utc(orbit.time):%Y-%m-%dT%H:%M:%S}: {doubt}")
        yield orbit, members
    if unsolved == len(grouping.meteors):
        raise UserError("no meteor could be solved. Check the sites' positions and the plates.")


def _why_none(observations: Sequence[Observation], window_s: float, widen: bool) -> str:
    if count_sites(observations) < 2:
        cameras = ", ".join(sorted({seen.camera for seen in observations})[:_MAX_NAMED])
        return f"one site only (camera {cameras}): an orbit needs the same meteor from two. Add another site's files."
    window = "a minute" if widen else f"{window_s:g} s"
    return (
        f"no common meteor among {len(observations):,} observations: none from different sites lie within {window} "
        "of each other and meet at a meteor's height and speed. Check the files' dates, clocks and sites."
    )


def _tell_of(grouping: Grouping, window_s: float) -> None:
    if grouping.window_s > window_s:
        tell(
            f"warning: widened the pairing window from {window_s:g} s to {grouping.window_s:g} s, as files stayed "
            "unpaired. A camera's clock is off: the solution gives its correction."
        )
    if grouping.repeats:
        tell(f"left out {counted(len(grouping.repeats), 'repeat')} of a camera's meteor: {_named(grouping.repeats)}.")
    if grouping.unpaired:
        tell(f"{counted(len(grouping.unpaired), 'observation')} paired with no other: {_named(grouping.unpaired)}.")


def _named(observations: Sequence[Observation]) -> str:
    more = " and others" if len(observations) > _MAX_NAMED else ""
    return ", ".join(seen.name for seen in observations[:_MAX_NAMED]) + more
