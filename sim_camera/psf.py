"""Drawing points of light through a Gaussian point spread function."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from sim_camera.meteors import Floats

_PHASES = 64  # Interpolating between this many sub-pixel positions is good to 1e-4 of the light.
_REACH_SIGMAS = 4.5  # Even a saturating star leaves well under a sigma of sky beyond this.


class Psf:
    """A Gaussian, integrated over each pixel."""

    def __init__(self, sigma_px: float) -> None:
        self.radius_px = math.ceil(_REACH_SIGMAS * sigma_px)
        edges = np.arange(-self.radius_px, self.radius_px + 2) - np.linspace(0, 1, _PHASES + 1)[:, None]
        shares = np.diff(np.vectorize(math.erf)(edges / (sigma_px * math.sqrt(2))), axis=1)
        self._profiles = (shares / shares.sum(axis=1, keepdims=True)).astype(np.float32)

    def draw(self, image: NDArray[np.float32], x: Floats, y: Floats, light: Floats) -> None:
        """Add points to an image. Light that falls outside it is lost."""
        _draw(image, x, y, light, self._profiles)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _draw(image: NDArray[np.float32], x: Floats, y: Floats, light: Floats, profiles: NDArray[np.float32]) -> None:
    height, width = image.shape
    side = profiles.shape[1]
    across, down = np.empty(side, np.float32), np.empty(side, np.float32)
    for k in range(len(light)):
        if not (-side < x[k] < width + side and -side < y[k] < height + side):
            continue
        left, top = _profile(x[k], profiles, across), _profile(y[k], profiles, down)
        first, last = max(0, -left), min(side, width - left)
        for j in range(max(0, -top), min(side, height - top)):
            weight = np.float32(light[k]) * down[j]
            for i in range(first, last):
                # Unsigned indices spare the check for counting from the end.
                image[np.uintp(top + j), np.uintp(left + i)] += weight * across[np.uintp(i)]


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _profile(centre: float, profiles: NDArray[np.float32], out: NDArray[np.float32]) -> int:
    """Fill `out` with the shares of a point's light along one axis, and return the pixel of the first."""
    pixel = math.floor(centre + 0.5)
    phase = (centre + 0.5 - pixel) * _PHASES
    below = min(int(phase), _PHASES - 1)
    mix = np.float32(phase - below)
    for i in range(len(out)):
        out[i] = profiles[below, i] + mix * (profiles[below + 1, i] - profiles[below, i])
    return pixel - len(out) // 2
