"""The acquisition process: from the camera to the recordings and the frames socket."""

__all__: list[str] = []
