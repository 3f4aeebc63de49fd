"""From stamps and arrivals to the times at which frames were exposed, for files and for live streams."""

__all__: list[str] = []
