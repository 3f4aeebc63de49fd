"""Solves everything that `meteord orbit` was given, and says what came of the rest."""

from collections.abc import Iterator, Sequence

from daemon.base.wording import counted
from daemon.errors import UserError, tell
from daemon.records.maps import Body
from daemon.storage.hub_listing import stored_orbits
from daemon.tools.orbit.inputs import OrbitInputs
from orbits import Grouping, Observation, OrbitError, OrbitSettings, group, solve
from orbits.pairing import count_sites
from orbits.showers import Shower

_MAX_NAMED = 10


def solutions(inputs: OrbitInputs, settings: OrbitSettings, showers: Sequence[Shower], widen: bool) -> Iterator[Body]:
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
    for folder in inputs.hubs:
        yield from stored_orbits(folder)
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
            yield solve(members, settings, showers)
        except OrbitError as error:
            unsolved += 1
            tell(f"{_named(members)}: no orbit, since {error}.")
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
