"""The commands, by subject: options in, one call, lines out. Imports wait, so that `--help` is quick."""

__all__: list[str] = []
