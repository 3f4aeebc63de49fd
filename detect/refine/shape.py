"""The light of a streak whose brightness slopes within its frame, with the derivatives that a fit needs."""

import math
from typing import NamedTuple

import numpy as np

from kernels.allocation import new_array
from kernels.arrays import C128_1D, F64_1D, I64_1D
from kernels.decorators import Array, inlined, kernel, u64

_DENSITY = 1 / math.sqrt(2 * math.pi)

_BATCH = 256  # pixels of one frame; with results at fixed distances, the compiler dares to vectorise


class Shape(NamedTuple):
    """For each pixel: the streak at a height of 1, its derivatives, and a wake of height 1 behind it."""

    streak: Array
    by_across: Array
    by_tail: Array
    by_head: Array
    by_width: Array
    wake: Array


@inlined
def _gaussian(sigmas: float) -> float:
    """exp(-sigmas^2 / 2) to 1e-9, in operations that vectorise."""
    x = min(sigmas * sigmas, 100.0) * (-1 / 128)
    value = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
    for _ in range(6):
        value *= value
    return value


@inlined
def _upper_tail(sigmas: float, density: float) -> float:
    """Of the normal distribution, from its density there, to 1e-7. It is Abramowitz and Stegun's 26.2.17."""
    t = 1 / (1 + 0.2316419 * abs(sigmas))
    tail = density * t * (0.319381530 + t * (-0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429))))
    return tail if sigmas > 0 else 1 - tail


@kernel
def streak_shape(local: C128_1D, frame: I64_1D, tails: F64_1D, heads: F64_1D, slopes: F64_1D, sigma: float) -> Shape:
    """`local` is along + i across. A slope is the change of height from tail to head, over the mean height."""
    out, first = new_array((6, len(local)), np.float64), 0
    alongs, sides = new_array(_BATCH, np.float64), new_array(_BATCH, np.float64)
    batch = new_array(6 * _BATCH, np.float64)
    while first < len(local):
        own, count = frame[first], 0
        while count < min(_BATCH, len(local) - first) and frame[first + count] == own:
            alongs[count], sides[count] = local[first + count].real, local[first + count].imag / sigma
            count += 1
        tail, head, slope = tails[own], heads[own], slopes[own]
        tilt = slope / max(head - tail, 1e-3)
        for i in range(count):
            along, side = alongs[i], sides[i]
            a, b = (along - tail) / sigma, (along - head) / sigma
            at_tail, at_head = _DENSITY * _gaussian(a), _DENSITY * _gaussian(b)
            profile, behind = _gaussian(side), _upper_tail(a, at_tail)
            inside = _upper_tail(b, at_head) - behind
            streak = profile * (inside + tilt * ((along - (tail + head) / 2) * inside + sigma * (at_tail - at_head)))
            batch[i], batch[_BATCH + i] = streak, streak * side / sigma
            batch[2 * _BATCH + i] = -profile * (at_tail * (1 - slope / 2) / sigma + tilt * inside / 2)
            batch[3 * _BATCH + i] = profile * (at_head * (1 + slope / 2) / sigma - tilt * inside / 2)
            batch[4 * _BATCH + i] = (streak * side * side + profile * (b * at_head - a * at_tail)) / sigma
            batch[5 * _BATCH + i] = profile * behind
        for row in range(6):
            for i in range(u64(count)):
                out[row, u64(first) + i] = batch[u64(row * _BATCH) + i]
        first += count
    return Shape(out[0], out[1], out[2], out[3], out[4], out[5])
