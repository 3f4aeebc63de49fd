"""Frame-transfer smear: with no shutter, each pixel gathers a share of its whole column's light."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kernels.allocation import new_zeros
from kernels.arrays import F32_2D
from kernels.decorators import Array, f32, rare_kernel

_NEIGHBOUR_COLUMNS = 15
_STARRY_SIGMA = 1.0  # of one frame; in fainter columns the stars themselves would pass for smear
_UNCLIPPED_SHARE = 0.6  # of saturation; a brighter star may smear more light than it shows
_SURE_SIGMA = 5.0
_MIN_SHARE, _MAX_SHARE = 0.004, 0.25


def measure_smear(mean: Array, sigma: float, saturation_counts: float) -> float:
    """The transfer's time over the exposure's, from how far a bright star lifts the sky of its column."""
    sky = np.median(mean[1::2], axis=0)
    starlight, lift = _over_neighbours(mean[1:].mean(axis=0) - sky), _over_neighbours(sky)
    starry = (starlight > _STARRY_SIGMA * sigma) & (np.abs(lift) < _MAX_SHARE * starlight)
    starry &= mean[1:].max(axis=0) < _UNCLIPPED_SHARE * saturation_counts
    power = float(starlight[starry] @ starlight[starry])
    if not power:
        return 0.0
    share = float(starlight[starry] @ lift[starry]) / power
    scatter = max(1.48 * float(np.median(np.abs(lift))), float((lift - share * starlight)[starry].std()))
    return round(share, 4) if share > max(_MIN_SHARE, _SURE_SIGMA * scatter / power**0.5) else 0.0


def _over_neighbours(columns: Array) -> Array:
    padded = np.pad(columns, _NEIGHBOUR_COLUMNS // 2, "edge")
    return np.asarray(columns - np.median(sliding_window_view(padded, _NEIGHBOUR_COLUMNS), axis=1))


@rare_kernel
def remove_smear(frame: F32_2D, mean: F32_2D, share: float) -> None:
    """Only that of the light which has changed, as the mean holds the rest. Row 0 may hold a header."""
    height, width = frame.shape
    smear = new_zeros(width, f32)
    for y in range(1, height):
        for x in range(width):
            smear[x] += frame[y, x] - mean[y, x]
    level = f32(0)
    for x in range(width):
        level += smear[x] / f32(width)
    factor = f32(share / (1 + share) / (height - 1))
    for y in range(height):
        for x in range(width):
            frame[y, x] -= (smear[x] - level) * factor
