"""Drawing points of light through a Gaussian point spread function."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.cache import cached_kernel
from sim_camera.meteors import Floats
from sim_camera.settings import SimulationSettings

PHASES = 64  # Interpolating between this many sub-pixel positions is good to 1e-4 of the light.
_REACH_SIGMAS = 4.5  # Even a saturating star leaves well under a sigma of sky beyond this.


_WIDTHS = 17  # Points blend the two nearest, so a drifting star never jumps from one width to the next.


class _Profiles(NamedTuple):
    shares: NDArray[np.float32]  # [width, phase, pixel]
    radii_px: NDArray[np.int64]


class Psf:
    """A round Gaussian, integrated over each pixel. Its sigma grows by the share `coma` at the corners of the frame."""

    def __init__(self, sigma_px: float, coma: float = 0, width: int = 2, height: int = 2) -> None:
        sigmas_px = sigma_px * np.linspace(1, 1 + coma, _WIDTHS if coma else 2)
        radii_px = np.array([radius_of(sigma) for sigma in sigmas_px])
        self._centre, self.radius_px = ((width - 1) / 2, (height - 1) / 2), int(radii_px[-1])
        self._profiles = _Profiles(np.array([_shares(sigma, self.radius_px) for sigma in sigmas_px]), radii_px)

    def draw(
        self, image: NDArray[np.float32], x: Floats, y: Floats, light: Floats, origin: tuple[int, int] = (0, 0)
    ) -> None:
        """Add points to an image whose first pixel is at `origin` in the frame. Light that falls outside it is lost."""
        (centre_x, centre_y), widest = self._centre, len(self._profiles.radii_px) - 1
        outward = np.minimum(((x - centre_x) ** 2 + (y - centre_y) ** 2) / (centre_x**2 + centre_y**2), 1)
        _draw(image, x - origin[0], y - origin[1], light, outward * widest, self._profiles)


def lens_psf(settings: SimulationSettings, widening: float = 1) -> Psf:
    """The camera's point spread function, made wider everywhere by a factor."""
    return Psf(widening * settings.psf_sigma_px, settings.hostile.coma, settings.width, settings.height)


def radius_of(sigma_px: float) -> int:
    return math.ceil(_REACH_SIGMAS * sigma_px)


def _shares(sigma_px: float, radius_px: int) -> NDArray[np.float32]:
    """The share of a point's light in each pixel along one axis: [PHASES + 1, 2 * radius_px + 1]."""
    edges = np.arange(-radius_px, radius_px + 2) - np.linspace(0, 1, PHASES + 1)[:, None]
    shares = np.diff(np.vectorize(math.erf)(edges / (sigma_px * math.sqrt(2))), axis=1)
    return (shares / shares.sum(axis=1, keepdims=True)).astype(np.float32)


@cached_kernel(fastmath=True)
def _draw(image: NDArray[np.float32], x: Floats, y: Floats, light: Floats, levels: Floats, table: _Profiles) -> None:
    """`levels` are each point's fractional index among the widths."""
    (height, width), (profiles, radii_px) = image.shape, table
    longest = profiles.shape[2]
    across, down = np.empty(longest, np.float32), np.empty(longest, np.float32)
    for k in range(len(light)):
        if not (-longest < x[k] < width + longest and -longest < y[k] < height + longest):
            continue
        radius = radii_px[math.ceil(levels[k])]
        side = 2 * radius + 1
        left = _profile(x[k], levels[k], radius, profiles, across)
        top = _profile(y[k], levels[k], radius, profiles, down)
        first, last = max(0, -left), min(side, width - left)
        for j in range(max(0, -top), min(side, height - top)):
            weight = np.float32(light[k]) * down[j]
            for i in range(first, last):
                # Unsigned indices spare the check for counting from the end.
                image[np.uintp(top + j), np.uintp(left + i)] += weight * across[np.uintp(i)]


@cached_kernel(fastmath=True, inline="always")
def _profile(centre: float, level: float, radius: int, profiles: NDArray[np.float32], out: NDArray[np.float32]) -> int:
    """Begin `out` with the shares of a point's light along one axis, and return the pixel of the first."""
    pixel = math.floor(centre + 0.5)
    phase = (centre + 0.5 - pixel) * PHASES
    below, narrow = min(int(phase), PHASES - 1), min(int(level), len(profiles) - 2)
    mix, widen = np.float32(phase - below), np.float32(level - narrow)
    unused = profiles.shape[2] // 2 - radius
    for i in range(2 * radius + 1):
        at = np.uintp(unused + i)
        sharp, soft = profiles[narrow, below, at], profiles[narrow + 1, below, at]
        sharp += mix * (profiles[narrow, below + 1, at] - sharp)
        soft += mix * (profiles[narrow + 1, below + 1, at] - soft)
        out[i] = sharp + widen * (soft - sharp)
    return pixel - radius
