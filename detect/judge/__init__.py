"""Weighs the evidence about each track, holds the false rate, and measures completeness."""

__all__: list[str] = []
