"""Plates, darks and flats from files, for `meteord calibrate`."""

__all__: list[str] = []
