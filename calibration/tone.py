"""Video whose levels rise as a power of the light. Sums are measured on the levels, and put right afterwards."""

import math
from typing import NamedTuple

import numpy as np

from calibration.sky import Array

_PEAKS = np.geomspace(1e-4, 1e5, 120)[:, None]  # of a source, in units of the sky's light
_DEPTHS = np.linspace(0, 5, 51)  # in sigmas of the PSF
_LEAST_SKY = 2.0  # levels; a sky that is clipped to black still has some light


class Tone(NamedTuple):
    """level = black + constant x light ** gamma. Light is counted so that one level is one count at `sky`."""

    gamma: float
    black: float
    sky: float

    def light_per_level(self, sky: Array) -> Array:
        """For faint light, over a sky of that level."""
        own, usual = np.maximum(sky - self.black, _LEAST_SKY), max(self.sky - self.black, _LEAST_SKY)
        return np.asarray((own / usual) ** (1 / self.gamma - 1))

    def light(self, sums: Array, sky: Array, sigma_px: float, length_px: Array | float = 0.0) -> Array:
        """Of Gaussian streaks or points, whose levels add up to `sums` over a sky of that level."""
        if self.gamma == 1:
            return sums
        rises, step = (1 + _PEAKS * np.exp(-(_DEPTHS**2) / 2)) ** self.gamma - 1, _DEPTHS[1]
        of_point, of_line = 2 * math.pi * np.trapezoid(rises * _DEPTHS, dx=step), 2 * np.trapezoid(rises, dx=step)
        own, usual = np.maximum(sky - self.black, _LEAST_SKY), max(self.sky - self.black, _LEAST_SKY)
        lights = []
        for total, level, length in np.broadcast(sums, own, length_px):
            levels = level * sigma_px * (sigma_px * of_point + length * of_line)
            peak = np.exp(np.interp(math.log(max(abs(total), 1e-9)), np.log(levels), np.log(_PEAKS[:, 0])))
            area_px = sigma_px * (2 * math.pi * sigma_px + math.sqrt(2 * math.pi) * length)
            lights.append(
                math.copysign(peak, total) * area_px * self.gamma * usual * (level / usual) ** (1 / self.gamma)
            )
        return np.array(lights)
