"""What a station or a hub keeps in its folder, apart from recordings. Every SQLite file lives here."""

__all__: list[str] = []
