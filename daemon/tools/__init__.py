"""The work of each command that ends."""

__all__: list[str] = []
