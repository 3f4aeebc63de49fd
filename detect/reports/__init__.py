"""What detection hands back: alerts, events and retractions."""

__all__: list[str] = []
