"""Other people's files, and lines for other people's programs. `daemon.released` lists the public names."""

__all__: list[str] = []
