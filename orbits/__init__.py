"""Pairing, trajectories, orbits, showers and masses."""

__all__: list[str] = []
