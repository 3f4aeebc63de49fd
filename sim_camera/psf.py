"""Drawing points of light through a Gaussian point spread function."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from sim_camera.meteors import Floats

PHASES = 64  # Interpolating between this many sub-pixel positions is good to 1e-4 of the light.
_REACH_SIGMAS = 4.5  # Even a saturating star leaves well under a sigma of sky beyond this.


class Psf:
    """A Gaussian, integrated over each pixel."""

    def __init__(self, sigma_px: float) -> None:
        self.radius_px = radius_of(sigma_px)
        self._profiles = profiles_of(sigma_px, self.radius_px)

    def draw(
        self, image: NDArray[np.float32], x: Floats, y: Floats, light: Floats, origin: tuple[int, int] = (0, 0)
    ) -> None:
        """Add points to an image whose first pixel is at `origin` in the frame. Light that falls outside it is lost."""
        _draw(image, x - origin[0], y - origin[1], light, self._profiles)


def radius_of(sigma_px: float) -> int:
    return math.ceil(_REACH_SIGMAS * sigma_px)


def profiles_of(sigma_px: float, radius_px: int) -> NDArray[np.float32]:
    """The share of a point's light in each pixel along one axis: [PHASES + 1, 2 * radius_px + 1]."""
    edges = np.arange(-radius_px, radius_px + 2) - np.linspace(0, 1, PHASES + 1)[:, None]
    shares = np.diff(np.vectorize(math.erf)(edges / (sigma_px * math.sqrt(2))), axis=1)
    return (shares / shares.sum(axis=1, keepdims=True)).astype(np.float32)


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
    phase = (centre + 0.5 - pixel) * PHASES
    below = min(int(phase), PHASES - 1)
    mix = np.float32(phase - below)
    for i in range(len(out)):
        out[i] = profiles[below, i] + mix * (profiles[below + 1, i] - profiles[below, i])
    return pixel - len(out) // 2
