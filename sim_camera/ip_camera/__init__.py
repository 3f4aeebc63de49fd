"""A simulated IP camera: a wide, gamma-encoded sky as H.264 on loopback, with the faults of real streams."""

__all__: list[str] = []
