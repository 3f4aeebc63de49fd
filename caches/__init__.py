"""Caches that mend themselves: one that is damaged, missing or read-only costs time, and nothing else."""

__all__: list[str] = []
