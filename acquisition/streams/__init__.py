"""Cameras that send a compressed stream, such as IP cameras, and V4L2 devices."""

__all__: list[str] = []
