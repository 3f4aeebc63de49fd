"""The centres of stars, each under a Gaussian window that follows it (Bertin and Arnouts' windowed centroid)."""

import math

import numpy as np

from kernels.allocation import new_array
from kernels.arrays import F32_2D, F64_1D, F64_2D
from kernels.decorators import clip, kernel

_REACH_SIGMAS, _ROUNDS, _SETTLED_PX = 4, 16, 1e-4


@kernel
def centre_stars(light: F32_2D, places: F64_2D, sigmas_px: F64_1D) -> None:
    """Moves `places` [star, 2]. The window is a product of a row and a column, so few exponentials are needed."""
    height, width = light.shape
    across = new_array(width, np.float64)
    for star in range(len(places)):
        x, y, reach = places[star, 0], places[star, 1], _REACH_SIGMAS * sigmas_px[star]
        falloff = -0.5 / sigmas_px[star] ** 2
        for _ in range(_ROUNDS):
            left, right = max(math.ceil(x - reach), 0), min(math.floor(x + reach) + 1, width)
            for column in range(left, right):
                across[column] = math.exp(falloff * (column - x) ** 2)
            total = moment_x = moment_y = 0.0
            for row in range(max(math.ceil(y - reach), 0), min(math.floor(y + reach) + 1, height)):
                weight, row_total, row_moment = math.exp(falloff * (row - y) ** 2), 0.0, 0.0
                for column in range(left, right):
                    value = across[column] * light[row, column]
                    row_total, row_moment = row_total + value, row_moment + value * (column - x)
                total, moment_x = total + weight * row_total, moment_x + weight * row_moment
                moment_y += weight * row_total * (row - y)
            if total <= 0:
                break
            # A window as wide as the star shows half of its offset.
            step_x, step_y = 2 * moment_x / total, 2 * moment_y / total
            x, y = clip(x + step_x, -1.0, width), clip(y + step_y, -1.0, height)
            if step_x * step_x + step_y * step_y < _SETTLED_PX**2:
                break
        places[star, 0], places[star, 1] = x, y
