"""Meteors that last one frame, as in a time-lapse."""

__all__: list[str] = []
