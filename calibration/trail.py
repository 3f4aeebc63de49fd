"""Charge that each pixel hands on to the next, along the rows or the columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.allocation import new_array
from kernels.arrays import F32_2D
from kernels.decorators import clip, f32, rare_kernel

_SAMPLE_LINES, _MIN_FRAMES = 32, 8
_OUTLIER_SIGMA = 6.0  # beyond the noise, and short of a meteor or a cosmic ray
_SURE_SIGMA = 5.0
_MIN_SHARE, _MAX_SHARE = 0.02, 0.6  # less moves a star by under 0.02 pixels; more is a blur that cannot be undone

Lines = tuple[NDArray[np.uint16], NDArray[np.uint16]]  # some rows of a frame, and some columns


class ChargeTrail(NamedTuple):
    """The share that is handed on, and the step to the pixel that gets it. An amplifier's overshoot is negative."""

    row_share: float = 0.0
    row_step: int = 1
    column_share: float = 0.0
    column_step: int = 1

    def undo(self, image: NDArray[np.float32]) -> None:
        """In place. It gives back the pixels' own noise, and moves the light back to where it fell."""
        if self.row_share:
            _undo(image, float(self.row_share), self.row_step, 0)
        if self.column_share:
            _undo(image, float(self.column_share), 0, self.column_step)


@rare_kernel
def _undo(image: F32_2D, share: float, right: int, down: int) -> None:
    """The first pixel of a line is taken to have had its like before it."""
    (height, width), part, factor = image.shape, f32(share), f32(1 / (1 - share))
    line = new_array(width + 2, f32)
    givers = line[1 - right :]
    for count in range(height):
        y = height - 1 - count if down > 0 else count  # so that the giver is still as it came
        source = clip(y - down, 0, height - 1)
        for x in range(width):
            line[x + 1] = image[source, x]
        line[0], line[-1] = line[1], line[-2]
        for x in range(width):
            image[y, x] = (image[y, x] - part * givers[x]) * factor


def measure_trail(frames: Sequence[NDArray[np.uint16]]) -> ChargeTrail:
    return trail_in([sample_lines(frame) for frame in frames])


def sample_lines(frame: NDArray[np.uint16]) -> Lines:
    """All that `trail_in` needs of a frame."""
    height, width = frame.shape
    return frame[1 :: max(height // _SAMPLE_LINES, 1)].copy(), frame[1:, :: max(width // _SAMPLE_LINES, 1)].T.copy()


def trail_in(frames: Sequence[Lines]) -> ChargeTrail:
    """A blur in both directions gives no trail; `Correlation` deals with that."""
    if len(frames) < _MIN_FRAMES:
        return ChargeTrail()
    rows, columns = (np.array(lines, np.float32) for lines in zip(*frames, strict=True))
    return ChargeTrail(*_along(rows), *_along(columns))


def _along(lines: NDArray[np.float32]) -> tuple[float, int]:
    """From counts [frame, line, pixel].

    A correlation cannot tell which way the charge went. The skew of the noise can: if y holds a share s of x, the
    mean of x x y is s times that of x x x, and the mean of y y x only s squared times.
    """
    noise = lines - lines.mean(axis=0)
    noise -= noise.mean(axis=2, keepdims=True)
    sigmas = np.sqrt(np.einsum("fyx,fyx->yx", noise, noise) / len(noise))
    sigma = float(np.median(sigmas))
    if not sigma:
        return 0.0, 1
    noise *= (sigmas < 1.6 * sigma) & (np.abs(noise) < _OUTLIER_SIGMA * sigma)  # stars twinkle and shake
    noise /= sigma
    first, second = noise.ravel()[:-1], noise.ravel()[1:]
    product, squares = first * second, first * first
    skew, onwards, backwards = (
        float(a @ b) / len(a) for a, b in ((squares, first), (product, first), (product, second))
    )
    product *= first - second
    error = float(product @ product) ** 0.5 / len(product)
    if abs(abs(onwards) - abs(backwards)) < _SURE_SIGMA * error or skew <= 4 * _SURE_SIGMA * error:
        return 0.0, 1
    share, step = (onwards / skew, 1) if abs(onwards) > abs(backwards) else (backwards / skew, -1)
    one_sided = min(abs(onwards), abs(backwards)) / skew < share**2 + abs(share) / 4
    return (round(share, 3), step) if one_sided and _MIN_SHARE < abs(share) < _MAX_SHARE else (0.0, 1)
