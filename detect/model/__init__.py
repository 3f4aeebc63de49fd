"""Settings, and the types that cross the floors of detection."""

__all__: list[str] = []
