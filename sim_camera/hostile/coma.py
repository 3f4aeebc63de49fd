"""A lens whose images soften away from its axis."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from sim_camera.meteors import Floats
from sim_camera.psf import PHASES, Psf, profiles_of, radius_of
from sim_camera.settings import SimulationSettings

_WIDTHS = 17  # Points blend the two nearest, so a drifting star never jumps from one width to the next.


def lens_psf(settings: SimulationSettings, widening: float = 1) -> Psf:
    """The camera's point spread function, made wider everywhere by a factor."""
    sigma_px, coma = widening * settings.psf_sigma_px, settings.hostile.coma
    return ComaticPsf(sigma_px, coma, settings.width, settings.height) if coma else Psf(sigma_px)


class ComaticPsf(Psf):
    """A round Gaussian whose sigma grows with the square of the radius, by the fraction `coma` at the corners."""

    def __init__(self, sigma_px: float, coma: float, width: int, height: int) -> None:
        sigmas_px = sigma_px * np.linspace(1, 1 + coma, _WIDTHS)
        self._centre = ((width - 1) / 2, (height - 1) / 2)
        self._radii_px = np.array([radius_of(sigma) for sigma in sigmas_px])
        self.radius_px = int(self._radii_px[-1])
        self._profiles = np.array([profiles_of(sigma, self.radius_px) for sigma in sigmas_px])

    def draw(
        self, image: NDArray[np.float32], x: Floats, y: Floats, light: Floats, origin: tuple[int, int] = (0, 0)
    ) -> None:
        centre_x, centre_y = self._centre
        outward = np.minimum(((x - centre_x) ** 2 + (y - centre_y) ** 2) / (centre_x**2 + centre_y**2), 1)
        _draw(image, x - origin[0], y - origin[1], light, outward * (_WIDTHS - 1), self._profiles, self._radii_px)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _draw(
    image: NDArray[np.float32],
    x: Floats,
    y: Floats,
    light: Floats,
    levels: Floats,
    profiles: NDArray[np.float32],
    radii_px: NDArray[np.int64],
) -> None:
    """`levels` are each point's fractional index into the first axis of `profiles`, and into `radii_px`."""
    height, width = image.shape
    longest = profiles.shape[2]
    across, down = np.empty(longest, np.float32), np.empty(longest, np.float32)
    for k in range(len(light)):
        if not (-longest < x[k] < width + longest and -longest < y[k] < height + longest):
            continue
        radius = radii_px[math.ceil(levels[k])]
        side = 2 * radius + 1
        left, top = (
            _profile(x[k], levels[k], radius, profiles, across),
            _profile(y[k], levels[k], radius, profiles, down),
        )
        first, last = max(0, -left), min(side, width - left)
        for j in range(max(0, -top), min(side, height - top)):
            weight = np.float32(light[k]) * down[j]
            for i in range(first, last):
                image[np.uintp(top + j), np.uintp(left + i)] += weight * across[np.uintp(i)]


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _profile(centre: float, level: float, radius: int, profiles: NDArray[np.float32], out: NDArray[np.float32]) -> int:
    """Begin `out` with the shares of a point's light along one axis, and return the pixel of the first."""
    pixel = math.floor(centre + 0.5)
    phase = (centre + 0.5 - pixel) * PHASES
    below, narrow = min(int(phase), PHASES - 1), min(int(level), _WIDTHS - 2)
    mix, widen = np.float32(phase - below), np.float32(level - narrow)
    unused = profiles.shape[2] // 2 - radius
    for i in range(2 * radius + 1):
        at = np.uintp(unused + i)
        sharp, soft = profiles[narrow, below, at], profiles[narrow + 1, below, at]
        sharp += mix * (profiles[narrow, below + 1, at] - sharp)
        soft += mix * (profiles[narrow + 1, below + 1, at] - soft)
        out[i] = sharp + widen * (soft - sharp)
    return pixel - radius
