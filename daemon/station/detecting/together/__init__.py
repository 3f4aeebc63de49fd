"""A station's side of a search together: it tells a hub of its tracks, and looks for those of other sites."""

__all__: list[str] = []
