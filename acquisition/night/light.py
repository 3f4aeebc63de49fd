"""The guard against too much light."""

import math

import numpy as np
from numpy.typing import NDArray

from acquisition.night.settings import NightSettings

_SAMPLES_ALONG_A_SIDE = 64
_GAIN_STEP = 4
_LEAST_CLIPPED = 16  # so many pixels share the highest value only if it is a ceiling
_LEAST_RANGE_COUNTS = 1000
_MARGIN = 0.8  # light that is only just tolerable would trip the guard at once


def sample(pixels: NDArray[np.uint16]) -> NDArray[np.uint16]:
    """A few thousand pixels, spread evenly."""
    rows, columns = (max(1, side // _SAMPLES_ALONG_A_SIDE) for side in pixels.shape)
    return pixels[::rows, ::columns]


class LightGuard:
    def __init__(self, settings: NightSettings, saturation_counts: int, em_gain: int) -> None:
        self._limit_counts = settings.bright_level * saturation_counts
        self._level, self._area = settings.bright_level, settings.bright_area
        self._em_gain = em_gain
        self._bias_counts = math.inf  # until it is learnt

    def is_too_bright(self, pixels: NDArray[np.uint16]) -> bool:
        samples = sample(pixels)
        top = int(samples.max())
        is_clipped = np.count_nonzero(samples == top) >= max(self._area * samples.size, _LEAST_CLIPPED)
        if is_clipped and top > self._bias_counts + _LEAST_RANGE_COUNTS:
            # The camera saturates here, whatever the settings say.
            self._limit_counts = min(self._limit_counts, self._bias_counts + self._level * (top - self._bias_counts))
        return bool(np.count_nonzero(samples >= self._limit_counts) >= self._area * samples.size)

    def learn_bias(self, pixels: NDArray[np.uint16]) -> None:
        """From a frame at gain 1 with the shutter closed."""
        self._bias_counts = self._level_counts(pixels)

    def next_gain(self, pixels: NDArray[np.uint16], gain: int) -> int | None:
        """The next step up from a frame's gain, or None if its light would be too much at the full gain."""
        signal_counts = (self._level_counts(pixels) - self._bias_counts) * self._em_gain / gain
        if signal_counts >= _MARGIN * (self._limit_counts - self._bias_counts):
            return None
        return min(self._em_gain, gain * _GAIN_STEP)

    def _level_counts(self, pixels: NDArray[np.uint16]) -> float:
        samples = sample(pixels).ravel()
        rank = int((1 - self._area) * (samples.size - 1))
        return float(np.partition(samples, rank)[rank])
