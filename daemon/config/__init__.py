"""The configuration file. It checks values, and opens no camera, socket or page."""

__all__: list[str] = []
