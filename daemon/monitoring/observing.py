"""A folder's spells and meteors, joined into the watches that a flux is made of."""

import math
from bisect import bisect_right, insort
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from daemon.errors import UserError, tell
from daemon.formats.flux_input import seen_meteor
from daemon.formats.reviews import grouped_copies, under_newest_review
from daemon.records import Event
from daemon.storage.folder import StationFolder
from daemon.storage.listing import Span, damaged_meteor_times, events_numbered, numbers_between, whole_since
from daemon.storage.sky_log import SPELL_S, StoredSpell, spells_between
from daemon.storage.vouching import vouched
from flux.activity import SPORADIC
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


def stored_watches(folders: Sequence[StationFolder], span: Span, bin_of: Callable[[float], int]) -> list[Watch]:
    """A camera's time counts once, from the folder that searched or corrected it last."""
    by_camera: dict[str, list[tuple[StationFolder, StoredSpell]]] = defaultdict(list)
    for folder in folders:
        for spell in _whole_spells(folder, span):
            by_camera[spell.camera].append((folder, spell))
    watches = []
    for camera, stored in by_camera.items():
        spells = _newest_spells(stored)
        reach = min(spell.begin_time for _, spell in spells) - SPELL_S, max(spell.end_time for _, spell in spells)
        meteors = []
        for copies in grouped_copies(_meteors_and_reviews(folders, camera, reach)):
            middle_time = next(iter(copies.values())).recorded_middle_time
            owner, _ = spells[max(bisect_right(spells, middle_time, key=_recorded_time) - 1, 0)]
            # A completeness holds only for what its own search found.
            if owner not in copies or copies[owner].cued_by:
                continue
            if meteor := seen_meteor(under_newest_review(copies[owner], copies.values())):
                meteors.append(meteor)
        watches += watches_of([spell.to_spell() for _, spell in spells], meteors, bin_of)
    return watches


def _whole_spells(folder: StationFolder, span: Span) -> list[StoredSpell]:
    """Those of which the catalogue has every meteor. Time whose events have aged out needs no warning."""
    stored = spells_between(folder, max(span[0], whole_since(folder)), span[1])
    if not stored:
        return []
    damaged = damaged_meteor_times(folder, (stored[0].begin_time - SPELL_S, stored[-1].end_time))
    whole = [
        spell
        for spell in vouched(folder, stored)
        if not any(spell.begin_time - 1 < time < spell.end_time for time in damaged)
    ]
    if lacking := len(stored) - len(whole):
        tell(
            f"{folder.root}: warning: {lacking:,} of {len(stored):,} spells of exposure are left out, since their "
            "meteors are not all in the catalogue. It was damaged, replaced or restored."
        )
    return whole


def _newest_spells(stored: list[tuple[StationFolder, StoredSpell]]) -> list[tuple[StationFolder, StoredSpell]]:
    """In the order of their frames. An older one keeps those that no newer one covers, whatever their clocks say."""
    chosen: list[tuple[StationFolder, StoredSpell]] = []
    for folder, spell in sorted(stored, key=lambda each: -max(each[1].stored_time, each[1].corrected_time)):
        begin_time, end_time = spell.recorded_span
        near = (bisect_right(chosen, time, key=_recorded_time) for time in (begin_time - SPELL_S, end_time))
        for piece in spell.outside([newer for _, newer in chosen[slice(*near)]]):
            insort(chosen, (folder, piece), key=_recorded_time)
    return chosen


def _recorded_time(owned: tuple[StationFolder, StoredSpell]) -> float:
    return owned[1].recorded_span[0]


def _meteors_and_reviews(
    folders: Sequence[StationFolder], camera: str, span: Span
) -> Iterator[tuple[StationFolder, Event]]:
    """With several folders, one's satellite may bear the newest review of another's meteor."""
    for folder in folders:
        numbers = numbers_between(folder, span, camera, all_kinds=len(folders) > 1, retracted=len(folders) > 1)
        yield from ((folder, event) for event in events_numbered(folder, numbers))


def by_hours(hours: float) -> Callable[[float], int]:
    return lambda time: math.floor(time / (3600 * hours))
