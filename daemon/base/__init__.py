"""What every floor needs and that knows nothing of meteors: signals, files, typed text and wording."""

__all__: list[str] = []
