"""Nuvu cameras, through the vendor's libnuvu."""

__all__: list[str] = []
