"""`meteord orbit`: from files and folders to solved meteors."""

__all__: list[str] = []
