"""What a camera adds to the picture: measured from the frames, and taken out of them."""

__all__: list[str] = []
