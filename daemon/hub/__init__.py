"""The hub: follows stations, pairs their events, and stores and publishes orbits."""

__all__: list[str] = []
