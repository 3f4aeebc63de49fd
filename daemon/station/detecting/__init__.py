"""The detection process: from the frames socket to the catalogue and the events socket."""

__all__: list[str] = []
