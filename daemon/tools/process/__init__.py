"""Searching recorded files at full speed."""

__all__: list[str] = []
