"""Measurements of the detector: its speed, its completeness and its biases."""

__all__: list[str] = []
