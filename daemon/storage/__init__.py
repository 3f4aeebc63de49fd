"""What a station keeps in its folder, apart from recordings."""

__all__: list[str] = []
