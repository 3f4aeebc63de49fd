"""`meteord flux`: a shower's flux from the folders of one station or several."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from daemon.base.typed_text import require_within, typed_span
from daemon.errors import UserError, tell
from daemon.formats.solver_input import read_showers
from daemon.monitoring.observing import by_hours, shower_named, stored_watches
from daemon.storage.listing import Span, require_catalogue
from daemon.storage.sky_log import spells_span
from daemon.storage.sources import folders_named, stations_in
from flux.estimates import FluxEstimate, estimate_flux
from flux.flights import MIN_ALTITUDE_DEG
from orbits.earth import solar_longitude_deg
from orbits.showers import Shower

_STEP_S = 43_200
_NO_COMPLETENESS = (
    "it holds no measured completeness, so it gives no flux. That needs a plate, a site and the blind search, and a "
    "running station stores it once a minute. meteord 0.1 kept none: search its recordings into a new folder with "
    "`meteord process`"
)


class FluxChoice(NamedTuple):
    shower: str
    showers: Path | None
    since: str | None
    until: str | None
    hours: float | None
    solar_deg: float | None


def flux_of(sources: Sequence[Path], choice: FluxChoice) -> list[FluxEstimate]:
    shower, bin_of = shower_named(choice.shower, read_showers(choice.showers)), _bins(choice)
    span = typed_span(choice.since, choice.until)
    folders = list(stations_in(folders_named(sources)).values())
    for folder in folders:
        require_catalogue(folder)
    lacking = [folder for folder in folders if not spells_span(folder)]
    if len(lacking) == len(folders):
        raise UserError(f"{folders[0].root if folders else sources[0]}: {_NO_COMPLETENESS}.")
    for folder in lacking:
        tell(f"{folder.root}: {_NO_COMPLETENESS}.")
    held = [each for each in map(spells_span, folders) if each]
    span = max(span[0], min(first for first, _ in held)), min(span[1], max(last for _, last in held) + 1)
    spans = list(_active_spans(shower, span))
    watches = [watch for each in spans for watch in stored_watches(folders, each, bin_of)]
    active = [each for each in watches if not shower or shower.is_active(solar_longitude_deg(each.time))]
    if shower and span[0] < span[1] and not active and (watches or not spans):
        during = f"{shower.begin_deg:.0f} to {shower.end_deg:.0f}"
        raise UserError(f"{shower.code} is active from solar longitude {during}, and nothing was searched then.")
    if not active:
        raise UserError("no time in that span was searched under stars for long enough to measure the completeness.")
    if not (estimates := estimate_flux(active, shower, bin_of)):
        raise UserError(
            f"no meteor of {choice.shower} could have been counted: its radiant was below {MIN_ALTITUDE_DEG:.0f} "
            "degrees or in the field, or the sky was cloudy."
        )
    return estimates


def _active_spans(shower: Shower | None, span: Span) -> Iterator[Span]:
    """To within half a day, so that other nights need not be read."""

    def is_active(begin_time: float) -> bool:
        moments = begin_time, min(begin_time + _STEP_S, span[1])
        return not shower or any(shower.is_active(solar_longitude_deg(time)) for time in moments)

    steps = (span[0] + _STEP_S * number for number in range(math.ceil((span[1] - span[0]) / _STEP_S)))
    for is_on, begins in groupby(steps, is_active):
        if is_on and (times := list(begins)):
            yield times[0], min(times[-1] + _STEP_S, span[1])


def _bins(choice: FluxChoice) -> Callable[[float], int]:
    if (step_deg := choice.solar_deg) is None:
        require_within("--hours", hours := 1 if choice.hours is None else choice.hours, 1 / 60, 1e6)
        return by_hours(hours)
    if choice.hours is not None:
        raise UserError("bins are of time or of solar longitude. Give one of --hours and --solar-deg.")
    require_within("--solar-deg", step_deg, 0.001, 360)
    return lambda time: math.floor(solar_longitude_deg(time) / step_deg)
