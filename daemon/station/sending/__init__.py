"""What a station sends by itself: notices for a person, and nights for a network."""

__all__: list[str] = []
