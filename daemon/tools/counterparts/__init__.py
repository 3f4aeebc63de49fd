"""`meteord counterparts`: the optical track of each radar echo, or a limit on its light."""

__all__: list[str] = []
