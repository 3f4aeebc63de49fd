"""Two facts of Poisson counts. SciPy has them too, but importing it takes a tenth of a short search."""

import math
from statistics import NormalDist

import numpy as np

from kernels.decorators import Array


def chance_of_fewer(count: int, mean: float) -> float:
    if not (count and mean):
        return float(count > 0)
    logs = np.cumsum(np.r_[-mean, math.log(mean) - np.log(np.arange(1, count))])
    return float(np.exp(logs).sum())


def least_mean(counts: Array, chance: float) -> Array:
    """The mean that gives so many or more only by this chance. Wilson and Hilferty's form is good to 1% from 3 on."""
    return np.asarray(counts * (1 - 1 / (9 * counts) + NormalDist().inv_cdf(chance) / (3 * np.sqrt(counts))) ** 3)
