"""The typed records that cross the floors: events, health and orbits."""

__all__: list[str] = []
