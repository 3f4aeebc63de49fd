"""The light of a streak whose brightness slopes within its frame, with the derivatives that a fit needs."""

import math
from typing import NamedTuple

import numpy as np

from detect.allocation import new_array
from detect.arrays import C128_1D, F64_1D, I64_1D
from detect.compiled import Array, inlined, kernel

_DENSITY = 1 / math.sqrt(2 * math.pi)


class Shape(NamedTuple):
    """For each pixel: the streak at a height of 1, its derivatives, and a wake of height 1 behind it."""

    streak: Array
    by_across: Array
    by_tail: Array
    by_head: Array
    by_width: Array
    wake: Array


@inlined
def _upper_tail(sigmas: float, density: float) -> float:
    """Of the normal distribution, from its density there, to 1e-7. It is Abramowitz and Stegun's 26.2.17."""
    t = 1 / (1 + 0.2316419 * abs(sigmas))
    tail = density * t * (0.319381530 + t * (-0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429))))
    return tail if sigmas > 0 else 1 - tail


@kernel
def streak_shape(local: C128_1D, frame: I64_1D, tails: F64_1D, heads: F64_1D, slopes: F64_1D, sigma: float) -> Shape:
    """`local` is along + i across. A slope is the change of height from tail to head, over the mean height."""
    out = new_array((6, len(local)), np.float64)
    for i in range(len(local)):
        tail, head = tails[frame[i]], heads[frame[i]]
        along, side = local[i].real, local[i].imag / sigma
        a, b, slope = (along - tail) / sigma, (along - head) / sigma, slopes[frame[i]]
        at_tail, at_head = _DENSITY * math.exp(-0.5 * a * a), _DENSITY * math.exp(-0.5 * b * b)
        profile, behind = math.exp(-0.5 * side * side), _upper_tail(a, at_tail)
        inside = _upper_tail(b, at_head) - behind
        tilt = slope / max(head - tail, 1e-3)
        streak = profile * (inside + tilt * ((along - (tail + head) / 2) * inside + sigma * (at_tail - at_head)))
        out[0, i], out[1, i] = streak, streak * side / sigma
        out[2, i] = -profile * (at_tail * (1 - slope / 2) / sigma + tilt * inside / 2)
        out[3, i] = profile * (at_head * (1 + slope / 2) / sigma - tilt * inside / 2)
        out[4, i] = (streak * side * side + profile * (b * at_head - a * at_tail)) / sigma
        out[5, i] = profile * behind
    return Shape(out[0], out[1], out[2], out[3], out[4], out[5])
