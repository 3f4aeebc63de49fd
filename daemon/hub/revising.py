"""What one more observation does to the stored orbits."""

from collections.abc import Sequence

from daemon.errors import tell
from daemon.records import Orbit, Retract
from daemon.storage.hub_catalogue import HubCatalogue
from orbits import Observation, OrbitError, OrbitSettings, group, solve
from orbits.showers import Shower


def revise(
    catalogue: HubCatalogue, newcomer: Observation, settings: OrbitSettings, showers: Sequence[Shower]
) -> list[Orbit | Retract]:
    """Pairs the observations around it afresh, and stores what differs. Returns the messages that say so."""
    orbit_of = catalogue.around(newcomer, settings.window_s)
    unclaimed = {orbit_id for orbit_id in orbit_of.values() if orbit_id}
    messages: list[Orbit | Retract] = []
    for members in group(orbit_of, settings).meteors:
        earlier = [orbit_id for member in members if (orbit_id := orbit_of[member]) and orbit_id in unclaimed]
        orbit_id = max(earlier, key=earlier.count, default=None)
        is_unchanged = set(members) == {seen for seen, its_id in orbit_of.items() if its_id and its_id == orbit_id}
        if not is_unchanged or any(member.name == newcomer.name for member in members):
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
    return messages
