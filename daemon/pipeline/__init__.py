"""From frames to stored and announced events; the same for live and recorded frames."""

__all__: list[str] = []
