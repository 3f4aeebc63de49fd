"""Simulated devices that play a scenario's meteors and faults."""

__all__: list[str] = []
