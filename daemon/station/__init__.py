"""The acquisition and detection processes, and the supervisor that runs them."""

__all__: list[str] = []
