"""What new observations do to the stored orbits."""

from collections.abc import Mapping, Sequence

from daemon.errors import tell
from daemon.records import Orbit, Retract
from daemon.storage.hub_catalogue import HubCatalogue
from orbits import Observation, OrbitError, OrbitSettings, group, solve
from orbits.showers import Shower


def revise(
    catalogue: HubCatalogue, newcomer: Observation, settings: OrbitSettings, showers: Sequence[Shower]
) -> list[Orbit | Retract]:
    """Pairs the observations around it afresh, and stores what differs. Returns the messages that say so.

    Others that wait beside it are settled with it, so that a meteor is solved once for all that came together.
    """
    orbit_of = catalogue.around(newcomer, settings.window_s)
    arrivals = catalogue.pending_among(orbit_of)
    for arrival in arrivals:
        orbit_of |= catalogue.around(arrival, settings.window_s)
    new_names = {seen.name for seen in (newcomer, *arrivals)}
    known = _proven_meteors(orbit_of, new_names.union(seen.name for seen in catalogue.pending_among(orbit_of)))
    unclaimed = {orbit_id for orbit_id in orbit_of.values() if orbit_id}
    messages: list[Orbit | Retract] = []
    for members in group(orbit_of, settings, known=known).meteors:
        earlier = [orbit_id for member in members if (orbit_id := orbit_of[member]) and orbit_id in unclaimed]
        orbit_id = max(earlier, key=earlier.count, default=None)
        is_unchanged = set(members) == {seen for seen, its_id in orbit_of.items() if its_id and its_id == orbit_id}
        if not is_unchanged or any(member.name in new_names for member in members):
            try:
                orbit = Orbit.from_map(solve(members, settings, showers))
            except OrbitError as error:
                tell(f"{', '.join(member.name for member in members)}: no orbit, since {error}.")
                # A third camera's view that spoils the fit does not undo what two gave.
                unclaimed.difference_update(earlier)
                continue
            if not (is_unchanged and orbit_id and catalogue.holds(orbit_id, orbit)):
                messages.append(catalogue.store(orbit, members, orbit_id))
        unclaimed.discard(orbit_id or "")
    for orbit_id in sorted(unclaimed):
        catalogue.retract(orbit_id)
        messages.append(Retract(id=orbit_id, reason="a later event or revision changed the pairing"))
    for arrival in arrivals:
        catalogue.settle(arrival)
    return messages


def _proven_meteors(orbit_of: Mapping[Observation, str | None], new_names: set[str]) -> list[list[Observation]]:
    """Two cameras may agree by chance. More need no second test, unless one of them has been measured anew."""
    meteors: dict[str, list[Observation]] = {}
    for seen, orbit_id in orbit_of.items():
        if orbit_id:
            meteors.setdefault(orbit_id, []).append(seen)
    return [own for own in meteors.values() if len(own) > 2 and new_names.isdisjoint(seen.name for seen in own)]
