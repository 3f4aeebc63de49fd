"""The blind matched filter: a Radon transform, a search of four-frame tracks, and their growth."""

__all__: list[str] = []
