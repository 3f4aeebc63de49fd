"""Everything in the sky and the sensor that makes detection hard. All of it is off by default."""

__all__: list[str] = []
