"""Reviews, corrections and backups of what a folder holds. All work beside a running station."""

__all__: list[str] = []
