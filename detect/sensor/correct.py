"""Dark and flat correction."""

import numpy as np

from kernels.arrays import F32_1D, U16_1D
from kernels.decorators import Array, rare_kernel

_MIN_RESPONSE = 0.05  # of the flat's median; a pixel below it is masked, as it would be all noise


def require_shape(name: str, image: Array | None, width: int, height: int) -> None:
    if image is not None and image.shape != (height, width):
        size = " x ".join(str(side) for side in reversed(image.shape))
        raise ValueError(f"the {name} is {size} pixels, but the frames are {width} x {height}")


class Correction:
    """(raw - dark) / flat, put back on the bias so that counts stay positive."""

    def __init__(self, width: int, height: int, dark: Array | None, flat: Array | None) -> None:
        require_shape("dark", dark, width, height)
        require_shape("flat", flat, width, height)
        self.is_needed = dark is not None or flat is not None
        self.unusable = np.zeros((height, width), bool)
        self._factor = np.ones((height * self.is_needed, width), np.float32)
        self._dark = None
        if dark is not None:
            self.unusable |= ~np.isfinite(dark)
            self._dark = np.nan_to_num(dark.astype(np.float32), nan=0, posinf=0, neginf=0)
        if flat is not None:
            lit = np.isfinite(flat) & (flat > 0)
            if not lit.any():
                raise ValueError("the flat has no pixel above zero")
            response = flat / np.median(flat[lit])
            self.unusable |= ~lit | (response < _MIN_RESPONSE)
            self._factor[~self.unusable] = 1 / response[~self.unusable]
        self._offset = np.zeros_like(self._factor)

    def set_bias(self, bias_counts: float) -> None:
        """The measured bias stands in for a missing dark."""
        dark = bias_counts if self._dark is None else self._dark
        self._offset[:] = bias_counts - dark * self._factor

    def apply(self, raw: Array, out: Array) -> None:
        """`out` has 32-bit floats."""
        if self.is_needed:
            _correct(raw.ravel(), self._factor.ravel(), self._offset.ravel(), out.ravel())
        else:
            out[:] = raw


@rare_kernel
def _correct(raw: U16_1D, factor: F32_1D, offset: F32_1D, out: F32_1D) -> None:
    for i in range(len(raw)):
        out[i] = np.float32(raw[i]) * factor[i] + offset[i]
