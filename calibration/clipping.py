"""The level at which a sensor clips. Twelve bits or a full well stop short of what a 16-bit word holds."""

import numpy as np

from calibration.sky import Array

_MIN_PIXELS = 4
_MIN_HEIGHT_SIGMAS = 10  # over the sky, since the top of coarsely rounded noise is flat too
_SHOULDER_SHARE = 0.01  # of that height: levels just below the top, which a true plateau outnumbers
_VIDEO_COUNTS = 3 * 255  # a codec or a palette leaves what clipped a level or two below the top


def plateau_level(pixels: Array) -> float | None:
    """The highest value, if pixels pile up there."""
    top = float(pixels.max())
    piled = np.count_nonzero(pixels == top)
    if piled < _MIN_PIXELS:
        return None
    sample = pixels[::4, ::4].astype(np.float32)
    height = top - float(np.median(sample))
    sigma = max(1.05 * float(np.median(np.abs(np.diff(sample)))), 1.0)
    shoulder = np.count_nonzero(pixels >= top - max(_SHOULDER_SHARE * height, 2)) - piled
    return top if height > _MIN_HEIGHT_SIGMAS * sigma and piled > shoulder else None


class ClipLevel:
    """A plateau counts only while nothing brighter has been seen, so one that came by chance does no lasting harm."""

    def __init__(self, configured_counts: int) -> None:
        self.counts = self._configured_counts = configured_counts
        self._highest = 0

    def measure(self, pixels: Array) -> int:
        top = int(pixels.max())
        if top > self._highest:
            self._highest, self.counts = top, self._configured_counts
        if top == self._highest < self.counts and plateau_level(pixels):
            self.counts = top
        return self.counts - int(_SHOULDER_SHARE * self.counts) * (self.counts <= _VIDEO_COUNTS)
