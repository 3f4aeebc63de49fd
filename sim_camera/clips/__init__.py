"""Short clips with known truth, from cameras and skies that are drawn at random. The judge is fitted to them."""

__all__: list[str] = []
