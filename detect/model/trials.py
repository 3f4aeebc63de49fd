"""The table of made-up meteors that the search was tried on, which the flux reads."""

import numpy as np

from calibration.sky import Array

X, Y, SPEED_PX, FRAMES, SNR, FOUND = range(6)  # the columns of a trial


def cells_at(pixels: Array, size: tuple[int, int], shape: tuple[int, ...]) -> Array:
    """Flat indices into a coarse map of the frame. Outside the frame it is one beyond the last."""
    column, row = np.moveaxis(np.floor((np.nan_to_num(pixels, nan=-9) + 0.5) / size * shape[::-1]), -1, 0)
    is_inside = (column >= 0) & (column < shape[1]) & (row >= 0) & (row < shape[0])
    return np.where(is_inside, row * shape[1] + column, shape[0] * shape[1]).astype(int)


def lit_frames(powers: Array) -> Array:
    """How many frames a track's power is spread over, along the last axis."""
    return np.asarray(powers.sum(axis=-1) ** 2 / np.maximum((powers**2).sum(axis=-1), 1e-300))
