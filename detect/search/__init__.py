"""The front ends, which search the frames for cues."""

__all__: list[str] = []
