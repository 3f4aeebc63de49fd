"""A folder's spells and meteors, joined into the watches that a flux is made of."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

from daemon.errors import UserError
from daemon.formats.flux_input import seen_meteor
from daemon.storage.folder import StationFolder
from daemon.storage.listing import events_numbered, numbers_between, whole_since
from daemon.storage.sky_log import spells_between
from flux.activity import SPORADIC
from flux.exposure import SeenMeteor, Spell
from flux.watches import Watch, watches_of
from orbits.showers import Shower


def shower_named(name: str, showers: Sequence[Shower]) -> Shower | None:
    """By its code or its name. None stands for the sporadics."""
    wanted = name.strip().casefold()
    if wanted in (SPORADIC.casefold(), "sporadic", "sporadics"):
        return None
    for shower in showers:
        if wanted in (shower.code.casefold(), shower.name.casefold()):
            return shower
    raise UserError(f"there is no shower {name[:40]!r}. Give an IAU code such as PER or GEM, or SPO for the sporadics.")


def stored_watches(folder: StationFolder, span: tuple[float, float], bin_of: Callable[[float], int]) -> list[Watch]:
    """Time whose events have aged out of the catalogue is left out."""
    spells: dict[str, list[Spell]] = defaultdict(list)
    for stored in spells_between(folder, max(span[0], whole_since(folder)), span[1]):
        spells[stored.camera].append(stored.to_spell())
    watches = []
    for camera, its_spells in spells.items():
        reach = its_spells[0].begin_time - 60, max(spell.end_time for spell in its_spells)
        events = events_numbered(folder, numbers_between(folder, reach, camera, all_kinds=False))
        meteors: list[SeenMeteor] = list(filter(None, map(seen_meteor, events)))
        watches += watches_of(its_spells, meteors, bin_of)
    return watches


def by_hours(hours: float) -> Callable[[float], int]:
    return lambda time: math.floor(time / (3600 * hours))
