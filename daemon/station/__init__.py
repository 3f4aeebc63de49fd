"""A station that runs for months: its two processes, which are strangers to each other, and their supervisor."""

__all__: list[str] = []
