"""The chance of finding a track, fitted to the trials: a logistic curve in the logarithm of its signal to noise.

The curve's middle moves with the track's speed, its duration and its place in the image.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from calibration.sky import Array
from detect.model.trials import FOUND, FRAMES, SNR, SPEED_PX, X, Y
from flux.exposure import Tracks

MAG_PER_LOG = 2.5 / math.log(10)
# The middle's six terms, the logarithm of the width, and the logit of the ceiling; and how far each may stray.
_USUAL = np.array([math.log(9), 0, 0, 0, 0, 0, math.log(0.09), 3.5])
_SPREADS = np.array([1, 0.15, 0.15, 0.04, 0.04, 0.06, 0.7, 1.5])
_WIDEST = 0.35
USUAL_SPEED_PX, USUAL_FRAMES = 10, 6


@dataclass(frozen=True, eq=False)
class Completeness:
    size: tuple[int, int]
    terms: Array
    width_mag: float
    ceiling: float  # the share of bright tracks that are found
    error_mag: float  # of the middle

    @classmethod
    def fitted(cls, trials: Array, size: tuple[int, int]) -> Self:
        design = _design(Tracks(*trials.T[[SNR, X, Y, SPEED_PX, FRAMES]]), size)
        logs, found = np.log(trials[:, SNR]), trials[:, FOUND] > 0

        def cost(values: Array) -> tuple[float, Array]:
            width, ceiling = math.exp(values[6]), expit(values[7])
            steps = (logs - design @ values[:6]) / width
            rise = expit(steps)
            likelihoods = np.where(found, ceiling * rise, 1 - ceiling * rise) + 1e-4  # one odd trial decides nothing
            pulls = np.where(found, 1, -1) * ceiling * rise / likelihoods
            slopes = pulls * (1 - rise)
            gradient = np.r_[slopes @ design / width, slopes @ steps, -pulls.sum() * (1 - ceiling)]
            strays = (values - _USUAL) / _SPREADS
            return strays @ strays / 2 - np.log(likelihoods).sum(), gradient + strays / _SPREADS

        bounds = [(None, None)] * 6 + [(math.log(0.03), math.log(_WIDEST)), (-6, 8)]
        values = minimize(cost, _USUAL, jac=True, method="L-BFGS-B", bounds=bounds).x
        width = math.exp(values[6])
        rise = expit((logs - design @ values[:6]) / width)
        error = ((rise * (1 - rise)).sum() / width**2 + 1 / _SPREADS[0] ** 2) ** -0.5
        return cls(size, values[:6], MAG_PER_LOG * width, float(expit(values[7])), MAG_PER_LOG * error)

    def margin_mag(self, tracks: Tracks) -> Array:
        """By how much each is brighter than one like it that is found half of the time."""
        return np.asarray(
            MAG_PER_LOG * (np.log(np.maximum(tracks.snr, 1e-9)) - _design(tracks, self.size) @ self.terms)
        )

    def share_found(self, margin_mag: Array) -> Array:
        return np.asarray(self.ceiling * expit(margin_mag / self.width_mag))

    def spill(self, indices: Array) -> Array:
        """How many more meteors the soft edge lets in than a sharp one, as the faint ones are more."""
        return np.asarray(1 / np.sinc(self.width_mag * np.log(indices)))


def _design(tracks: Tracks, size: tuple[int, int]) -> Array:
    x, y = 2 * tracks.x / size[0] - 1, 2 * tracks.y / size[1] - 1
    speed = np.log(np.maximum(tracks.speed_px, 1) / USUAL_SPEED_PX)
    frames = np.log(np.maximum(tracks.frames, 1) / USUAL_FRAMES)
    return np.stack([np.ones_like(x), speed, frames, x, y, x**2 + y**2 - 2 / 3], -1)
