"""From the stars in a camera's frames to its PSF, plate, zero point and flat, and from picks to the sky."""

__all__: list[str] = []
