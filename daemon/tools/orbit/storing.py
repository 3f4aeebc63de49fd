"""Keeps what `meteord orbit` solves in a catalogue like a hub's, which the dashboard shows."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path

from daemon.errors import UserError, tell
from daemon.records import Orbit
from daemon.storage.hub_catalogue import HubCatalogue
from daemon.storage.hub_listing import BY_HAND, follows_stations, is_hub_folder, orbit_with_id
from daemon.storage.listing import Span
from orbits import Observation

Solved = tuple[Orbit, Sequence[Observation]]


class NothingSolved(UserError):
    """All the observations have been tried, and they give no orbit."""


def stored_in(folder: Path, solved: Iterable[Solved], names: Collection[str], span: Span) -> Iterator[Orbit]:
    """Stores the orbits in the span, and keeps the id of each that was stored before.

    A stored one of those `names` that lies in the span, and is not solved again, is retracted.
    """
    if is_hub_folder(folder) and follows_stations(folder):
        raise UserError(f"{folder}: a hub keeps its own orbits here. Give --out another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with closing(HubCatalogue(folder)) as catalogue:
        with catalogue.transaction():
            catalogue.move_place(BY_HAND, 0, None)
            unclaimed, in_span = set(catalogue.orbits_of(names)), set(catalogue.orbits_between(*span))
        try:
            for orbit, members in solved:
                with catalogue.transaction():
                    earlier = unclaimed.intersection(catalogue.orbits_of(member.name for member in members))
                    unclaimed.discard((orbit_id := min(earlier, default=None)) or "")
                    if not (span[0] <= orbit.time < span[1] or orbit_id in in_span):  # one may move out of the span
                        continue
                    for member in members:
                        catalogue.add(member)
                        catalogue.settle(member)
                    is_same = orbit_id and catalogue.holds(orbit_id, orbit)
                    stored = None if is_same else catalogue.store(orbit, members, orbit_id)
                yield stored or orbit_with_id(folder, orbit_id or "") or orbit
        except NothingSolved:
            _retract(catalogue, unclaimed & in_span)
            raise
        _retract(catalogue, unclaimed & in_span)


def _retract(catalogue: HubCatalogue, orbit_ids: set[str]) -> None:
    with catalogue.transaction():
        for orbit_id in sorted(orbit_ids):
            catalogue.retract(orbit_id)
            tell(f"retracted the stored orbit {orbit_id}, which these observations no longer give.")
