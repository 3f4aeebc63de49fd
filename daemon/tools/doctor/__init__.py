"""The checks of `meteord doctor`."""

__all__: list[str] = []
