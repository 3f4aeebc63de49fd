"""The configuration file, and the calibration images that it names."""

__all__: list[str] = []
