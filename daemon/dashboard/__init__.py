"""The web pages, JSON API and metrics of stations. It runs apart from them, and only reads."""

__all__: list[str] = []
