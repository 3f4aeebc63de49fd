"""From pixels of any numeric type to the 16-bit counts that detection takes."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

_FULL = 65_535
_NOISE_COUNTS = 16  # rounding then adds nothing to speak of, and 4,000 sigma still fit
_SKY_COUNTS = 2000


class Scale(NamedTuple):
    """counts = gain x value + offset, the same for every frame of a recording."""

    gain: float = 1.0
    offset: float = 0.0
    blank: float = 0.0  # stands in for NaN

    @classmethod
    def fitting(cls, sample: NDArray) -> Self:
        """Leaves values alone if they are counts already."""
        finite = np.isfinite(sample)
        if (sample.dtype.kind == "u" and sample.itemsize <= 2) or not finite.any():
            return cls()
        values = sample[finite].astype(np.float64)
        low, sky, high = np.percentile(values, [0.1, 50, 99.9])
        noise = 1.05 * float(np.median(np.abs(np.diff(values)))) if len(values) > 1 else 0.0
        whole = bool((values == np.rint(values)).all())
        if low >= 0 and high <= _FULL and (whole or noise >= 2):
            return cls(blank=sky)
        gain = min(_NOISE_COUNTS / noise if noise else math.inf, _FULL / 2 / (high - sky) if high > sky else math.inf)
        gain = 2.0 ** math.floor(math.log2(gain)) if math.isfinite(gain) else 1.0
        gain = min(gain, 1.0) if whole else gain
        return cls(gain, round(_SKY_COUNTS - gain * sky), sky)

    @property
    def notes(self) -> tuple[str, ...]:
        if (self.gain, self.offset) == (1, 0):
            return ()
        return (f"its values are no 16-bit counts, so they are searched as {self.gain:g} x value {self.offset:+g}",)

    def counts(self, pixels: NDArray) -> NDArray[np.uint16]:
        if pixels.dtype.kind == "u" and pixels.itemsize <= 2 and not self.notes:
            return pixels.astype(np.uint16)
        values = np.where(np.isnan(pixels), self.blank, pixels) * self.gain + self.offset
        return np.rint(np.clip(values, 0, _FULL)).astype(np.uint16)
