"""From the settings to a camera with its night, and the checks and scores around it."""

__all__: list[str] = []
