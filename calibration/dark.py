"""The dark: what each pixel reads without light."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibration.sky import Array

DARK_FRAMES = 320
_HOT_SIGMAS = 5.0
_BAND_PIXELS = 1 << 14  # of a frame; the median of a band stays in the processor's cache


@dataclass(frozen=True, eq=False)
class Dark:
    name: str
    counts: Array  # [row, column]
    hot: Array  # [pixel, 2], x and y

    @cached_property
    def level_counts(self) -> float:
        return float(np.median(self.counts))


def median_dark(frames: Array) -> tuple[Array, float]:
    """The median of [frame, row, column], and the noise of one frame around it."""
    count, height, width = frames.shape
    dark, rows = np.empty((height, width), np.float32), max(1, _BAND_PIXELS // width)
    for top in range(0, height, rows):
        by_pixel = np.sort(np.ascontiguousarray(np.moveaxis(frames[:, top : top + rows], 0, -1)))
        dark[top : top + rows] = by_pixel[..., (count - 1) // 2 : count // 2 + 1].mean(axis=-1)
    misses = (frames[:32, 1::4, ::4] - dark[1::4, ::4]).ravel()
    return dark, float(misses[np.abs(misses) <= 8 * np.abs(misses).mean()].std())


def hot_pixels(dark: Array, noise_counts: float) -> Array:
    """x and y of the pixels that stand out even in a single frame. Row 0 may hold a header, and is left out."""
    excess = dark[1:] - np.median(dark[1:], axis=1, keepdims=True)
    spread = max(noise_counts, 1.48 * float(np.median(np.abs(excess))), 0.5)
    return np.asarray(np.argwhere(excess > _HOT_SIGMAS * spread)[:, ::-1] + (0, 1))
