"""The front end that looks only where another site's track allows."""

__all__: list[str] = []
