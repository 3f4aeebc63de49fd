"""Pre-processing, and the running model of the sky that frames are whitened against."""

__all__: list[str] = []
