"""What both of a station's processes and their supervisor use."""

__all__: list[str] = []
