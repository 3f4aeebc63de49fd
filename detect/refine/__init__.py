"""Measurement of a finished track, beside the frame loop."""

__all__: list[str] = []
