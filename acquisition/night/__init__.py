"""When to observe, and keeping the camera safe meanwhile."""

__all__: list[str] = []
