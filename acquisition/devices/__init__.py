"""What stands beside the camera: the conditions signal, the GPS receiver and the power relay."""

__all__: list[str] = []
