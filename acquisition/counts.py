"""From pixels of any type, colour or mosaic to the 16-bit counts that detection takes, with no light thrown away."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

_FULL = 65_535
_NOISE_COUNTS = 16  # rounding then adds nothing to speak of, and 4,000 sigma still fit
_SKY_COUNTS = 2000
_PHASES = ((0, 0), (0, 1), (1, 0), (1, 1))
_MOSAIC_SIGMAS = 0.5  # a weaker pattern does no harm
_SURE_ERRORS = 10  # of a phase's median
_WRAPPED_BELOW = -16_384  # no noise reaches this, so it is a count over 32,767 that was stored as signed


class Scale(NamedTuple):
    """counts = gain x value + offset, the same for every frame of a recording. Colours, on the last axis, are added."""

    gain: float = 1.0
    offset: float = 0.0
    blank: float = 0.0  # stands in for NaN
    colour_gain: float = 1.0  # on the sum of the colours
    lifts: tuple[float, ...] = ()  # level the sky under the four filters of a Bayer mosaic

    @classmethod
    def fitting(cls, sample: NDArray) -> Self:
        """Leaves values alone if they are counts already."""
        has_room = sample.itemsize == 1 and sample.ndim == 3 and bool(np.ptp(sample, axis=-1).any())
        scale = cls(colour_gain=1 if has_room or sample.ndim == 2 else 1 / sample.shape[-1])
        grey = scale._grey(sample)
        finite = np.isfinite(grey)
        if not finite.any():
            return scale
        values = grey[finite].astype(np.float64)
        low, sky, high = np.percentile(values, [0.1, 50, 99.9])
        noise = 1.05 * float(np.median(np.abs(values[2:] - values[:-2]))) if len(values) > 2 else 0.0
        scale = scale._replace(blank=sky, lifts=_lifts(np.where(finite, grey, sky), noise))
        whole = sample.dtype.kind in "ui" or bool((values == np.rint(values)).all())
        if low >= 0 and high <= _FULL and (whole or noise >= 2):
            return scale
        gain = min(_NOISE_COUNTS / noise if noise else math.inf, _FULL / 2 / (high - sky) if high > sky else math.inf)
        gain = 2.0 ** math.floor(math.log2(gain)) if math.isfinite(gain) else 1.0
        gain = min(gain, 1.0) if whole else gain
        return scale._replace(gain=gain, offset=round(_SKY_COUNTS - gain * sky))

    @property
    def notes(self) -> tuple[str, ...]:
        if (self.gain, self.offset) == (1, 0):
            return ()
        return (f"its values are no 16-bit counts, so they are searched as {self.gain:g} x value {self.offset:+g}",)

    def top_counts(self, sample: NDArray, top: int) -> int:
        """What becomes of the highest value that a plane can hold."""
        return round(top * self.colour_gain * sample.shape[-1]) if sample.ndim == 3 else top

    def counts(self, pixels: NDArray) -> NDArray[np.uint16]:
        grey = self._grey(pixels)
        if grey.dtype.kind == "u" and grey.itemsize <= 2 and not (self.notes or self.lifts):
            return grey.astype(np.uint16)
        values = np.where(np.isnan(grey), self.blank, grey).astype(np.float64)
        if self.lifts:
            # Clipped pixels must still share one level.
            top = values.max() if np.count_nonzero(values == values.max()) >= len(_PHASES) else np.inf
            for (row, column), lift in zip(_PHASES, self.lifts, strict=True):
                values[row::2, column::2] += lift
            np.minimum(values, top, out=values)
        return np.rint(np.clip(values * self.gain + self.offset, 0, _FULL)).astype(np.uint16)

    def _grey(self, pixels: NDArray) -> NDArray:
        if pixels.dtype.kind == "i" and pixels.itemsize == 2 and pixels.min() < _WRAPPED_BELOW < 0 < np.median(pixels):
            pixels = np.where(pixels < _WRAPPED_BELOW, pixels.astype(np.int32) + 2**16, pixels)
        if pixels.ndim == 2:
            return pixels
        return np.asarray(pixels @ np.full(pixels.shape[-1], self.colour_gain))


def has_light(pixels: NDArray) -> bool:
    """A frame of nothing but NaN and infinity would be searched as an even grey."""
    return pixels.dtype.kind != "f" or bool(np.isfinite(pixels).any())


def _lifts(grey: NDArray, noise: float) -> tuple[float, ...]:
    """Many files do not say that they hold a mosaic, so it is measured."""
    levels = np.array([np.median(grey[row::2, column::2]) for row, column in _PHASES], float)
    error = 1.25 * noise / math.sqrt(grey.size / 4)
    is_mosaic = np.ptp(levels) > max(_MOSAIC_SIGMAS * noise, _SURE_ERRORS * error, 1.0 * (grey.dtype.kind == "u"))
    return tuple((levels.max() - levels).tolist()) if is_mosaic else ()
