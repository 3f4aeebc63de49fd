"""Tracks in flight: confirming the front ends' cues, following them and claiming their pixels."""

__all__: list[str] = []
