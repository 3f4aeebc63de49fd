"""What dims the stars of a wide field or of video: the air and the lens.

The sky is no flat there, since it brightens towards the horizon. So each is fitted to the stars, and kept only if it
earns its place by the Bayesian information criterion.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from calibration.photometry import Photometry
from calibration.plate import Plate
from calibration.sky import Array
from calibration.stars import Stars
from calibration.tone import Tone

_MIN_STARS = 20
_MOST_MAG = 3.0
_GRID_PX = 16


class Dimming(NamedTuple):
    """In magnitudes. The radius is 1 at the middle of the frame's longer side, or at the horizon if that is nearer."""

    per_airmass: float = 0.0
    per_radius_squared: float = 0.0
    per_radius_fourth: float = 0.0

    def response(self, plate: Plate) -> Array:
        """Of each pixel, relative to the median."""
        x, y = np.meshgrid(*(np.arange(0, side + _GRID_PX, _GRID_PX) for side in (plate.width, plate.height)))
        mags = np.clip(dimming_terms(plate, np.stack([x, y], -1).astype(float)) @ np.array(self), -_MOST_MAG, _MOST_MAG)
        coarse = 10 ** (-0.4 * (mags - np.median(mags)))
        rows, columns = (
            np.maximum(1 - np.abs(np.arange(side)[:, None] / _GRID_PX - np.arange(count)), 0)
            for side, count in zip((plate.height, plate.width), coarse.shape, strict=True)
        )
        return np.asarray(rows @ coarse @ columns.T, np.float32)


def fit_dimming(plate: Plate, photometry: Photometry) -> Dimming:
    if len(photometry.pixels) < _MIN_STARS:
        return Dimming()
    terms, best = dimming_terms(plate, photometry.pixels), (math.inf, Dimming())
    kept = regress(terms, -photometry.raw_zero_points)[2]
    for has_air, lens_terms in product((False, plate.has_horizon), range(3)):
        used = np.array([has_air, lens_terms > 0, lens_terms > 1])
        values = np.zeros(3)
        values[used], squares, _ = regress(terms[kept][:, used], -photometry.raw_zero_points[kept], rounds=1)
        score = kept.sum() * math.log(squares + 1e-12) + used.sum() * math.log(kept.sum())
        if values[0] >= 0 and score < best[0]:
            best = score, Dimming(*values.tolist())
    return best[1]


def dimming_terms(plate: Plate, pixels: Array) -> Array:
    reach_px = min(max(plate.width, plate.height) / 2, plate.width * 90 / plate.field_deg[0])
    squared = np.minimum(((pixels - plate.centre_px) ** 2).sum(axis=-1) / reach_px**2, 1.5)
    sine = np.maximum(plate.directions(pixels)[..., 2], 0) if plate.has_horizon else np.ones_like(squared)
    return np.stack([1 / (sine + 0.025 * np.exp(-11 * sine)) - 1, squared, squared**2], -1)  # Rozenberg's airmass


def regress(terms: Array, values: Array, rounds: int = 4) -> tuple[Array, float, Array]:
    """The terms' factors, the sum of squared misses, and which values are no outliers."""
    design, kept = np.column_stack([terms, np.ones(len(values))]), np.ones(len(values), bool)
    for _ in range(rounds):
        factors = np.linalg.lstsq(design[kept], values[kept], rcond=1e-6)[0]
        misses = np.abs(design @ factors - values)
        squares, kept = float((misses[kept] ** 2).sum()), misses <= 4.5 * np.median(misses)
    return factors[:-1], squares, kept


def in_light(stars: Stars, tone: Tone) -> Array:
    """Their sums. The faintest show the PSF, which gamma widens for the bright."""
    sigmas_px = stars.sigmas_px[np.isfinite(stars.sigmas_px)]
    sigma_px = float(np.median(sigmas_px[len(sigmas_px) // 2 :])) if len(sigmas_px) else 1.0
    return tone.light(stars.sums, sky_at(stars), sigma_px)


def sky_at(stars: Stars) -> Array:
    x, y = np.rint(stars.pixels).astype(int).T
    return np.asarray(stars.sky[y, x], float)
