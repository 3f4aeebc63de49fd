"""Scores every flight of a family on the smoothed frames. A streak is summed once for all the flights that share it."""

import math
from typing import NamedTuple

import numpy as np

from detect.model.history import SEARCH_UNIT
from kernels.allocation import new_zeros
from kernels.arrays import C128_2D, F32_1D, F32_2D, F64_1D, I8_3D, I64_1D
from kernels.decorators import Array, f32, inlined, nearest, rare_kernel

_SAMPLE_PSFS = 1.6  # between the samples of a streak; closer ones add under 1%
_SHARED_STEPS = 2.4  # streaks that climb so many depths more in a frame have ends 0.6 steps from the shared one's
_LEAST_POWER = 0.15  # of a flight's, that must lie in the frame


class Smoothed(NamedTuple):
    images: I8_3D
    pad: int
    width: int
    height: int
    psf_sigma_px: float


class Family(NamedTuple):
    """The flights in some frames. Rows of `heads` and `travelled` are the moments between the frames."""

    slots: I64_1D
    weights: F64_1D  # whose squares add up to 1
    heads: C128_2D  # [moment, knot]; far outside the frame where there is no place
    travelled: F64_1D
    steps: int  # fine depths from one knot to the next
    log_chances: F32_2D  # [slope, knot]
    first_slope: float  # these two in knots
    slope_step: float


@inlined
def _head(heads: Array, moment: int, knot: float) -> complex:
    below = min(max(int(knot), 0), heads.shape[1] - 2)
    return heads[moment, below] + (heads[moment, below + 1] - heads[moment, below]) * (knot - below)


@inlined
def _streak(source: Smoothed, slot: int, tail: complex, head: complex) -> float:
    """In sigma. It is -99 outside the frame."""
    images, pad, width, height, psf = source
    if min(tail.real, head.real, tail.imag, head.imag) < 0:
        return -99.0
    if max(tail.real, head.real) > width - 1 or max(tail.imag, head.imag) > height - 1:
        return -99.0
    dx, dy = head.real - tail.real, head.imag - tail.imag
    squared = dx * dx + dy * dy
    count = 1 + int(math.sqrt(squared) / (_SAMPLE_PSFS * psf))
    dx, dy, total = dx / count, dy / count, 0
    for sample in range(count):
        total += images[slot, nearest(tail.imag + dy * (sample + 0.5)), pad + nearest(tail.real + dx * (sample + 0.5))]
    return total * math.sqrt(math.sqrt(1 + squared / (4 * math.pi * psf * psf))) / (count * SEARCH_UNIT)


@rare_kernel
def scan(source: Smoothed, family: Family, merits: F32_1D, slopes: F32_1D) -> None:
    """For each fine depth, the best logarithm of likelihood x chance, and the slope in knots that gives it."""
    slots, weights, heads, travelled, steps, log_chances, first_slope, slope_step = family
    frames, depths = len(slots), len(merits)
    scores, powers = new_zeros(frames * depths, f32), new_zeros(frames * depths, f32)
    total, power = new_zeros(depths, f32), new_zeros(depths, f32)
    sharing = max(int(_SHARED_STEPS * frames / (travelled[frames] - travelled[0])), 1)
    lowest = int(first_slope * steps)
    highest = int((first_slope + slope_step * (len(log_chances) - 1)) * steps)
    for begin in range(lowest, highest + 1, sharing):
        shared = begin + (sharing - 1) / 2
        for frame in range(frames):
            climb, weight = shared * (travelled[frame + 1] - travelled[frame]) / 2, weights[frame]
            for depth in range(depths):
                tail = _head(heads, frame, (depth - climb) / steps)
                score = _streak(source, slots[frame], tail, _head(heads, frame + 1, (depth + climb) / steps))
                scores[frame * depths + depth] = weight * score if score > -99 else 0.0
                powers[frame * depths + depth] = weight * weight if score > -99 else 0.0
        for slope in range(begin, min(begin + sharing, highest + 1)):
            for depth in range(depths):
                total[depth] = power[depth] = 0
            for frame in range(frames):
                shift = nearest(slope * (travelled[frame] + travelled[frame + 1]) / 2)
                low, high = max(-shift, 0), min(depths - shift, depths)
                if low < high:
                    at = frame * depths + shift + low
                    sums, squares, more, more_power = total[low:], power[low:], scores[at:], powers[at:]
                    for i in range(high - low):
                        sums[i] += more[i]
                        squares[i] += more_power[i]
            row = min(max(nearest((slope / steps - first_slope) / slope_step), 0), len(log_chances) - 1)
            for depth in range(depths):
                if total[depth] > 0 and power[depth] > _LEAST_POWER:
                    merit = total[depth] ** 2 / (2 * power[depth]) + log_chances[row, (depth + steps // 2) // steps]
                    if merit > merits[depth]:
                        merits[depth], slopes[depth] = merit, slope / steps


def unscanned(depths: int) -> tuple[Array, Array]:
    return np.full(depths, -1e3, f32), np.zeros(depths, f32)
