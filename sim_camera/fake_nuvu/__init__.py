"""A fake libnuvu in C, which puts the SDK's interface and rules in front of a simulated camera."""

__all__: list[str] = []
