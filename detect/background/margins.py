"""The black margins around analogue or letterboxed video."""

from typing import NamedTuple

import numpy as np

from kernels.decorators import Array

_MAX_SHARE = 4  # a margin is less than this part of its side
_MIN_STEP_SIGMA = 3.0


class PictureBox(NamedTuple):
    """The first and last columns and rows that show the scene."""

    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def of(cls, mean: Array, noise_counts: float) -> "PictureBox":
        height, width = mean.shape
        left, top, right, bottom = (_margin_px(side, noise_counts) for side in (mean.T, mean, mean.T[::-1], mean[::-1]))
        return cls(left, top, width - 1 - right, height - 1 - bottom)

    def inside_px(self, places: Array) -> Array:
        """From the nearest edge; negative outside."""
        across = np.minimum(places.real - self.left, self.right - places.real)
        return np.asarray(np.minimum(across, np.minimum(places.imag - self.top, self.bottom - places.imag)) + 0.5)


def _margin_px(lines: Array, noise_counts: float) -> int:
    """The outer lines that are flat, as dark as the outermost, and end in a step up to the scene."""
    low, middle, high = np.percentile(lines[1 : max(len(lines) // _MAX_SHARE, 4), ::4], [15, 50, 85], axis=1)
    least = _MIN_STEP_SIGMA * noise_counts
    flat_lines = int(np.argmin((high - low < least) & (np.abs(middle - middle[0]) < least)))
    return flat_lines + 1 if flat_lines and middle[flat_lines:][:3].max() - middle[flat_lines - 1] > least else 0
