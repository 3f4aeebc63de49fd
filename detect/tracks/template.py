"""The matched filter's template, a streak blurred by the PSF, on the pixels near a track."""

import math
from typing import NamedTuple

from detect.model.motion import ACCELERATION, ACROSS, AHEAD, JERK, SPEED, TURN, Motion
from kernels.arrays import F32_1D, F64_1D, I64_1D
from kernels.decorators import clip, f32, inlined, kernel


class Swath(NamedTuple):
    """Pixels near each frame's streak, frame after frame, in the coordinates of a motion.

    Frame i holds the pixels starts[i] to starts[i + 1]. `elapsed` is the start of the pixel's frame, from the
    motion's time. Values are in sigma, and `weight` turns a template into the same unit.
    """

    along: F32_1D
    across: F32_1D
    elapsed: F32_1D
    value: F32_1D
    weight: F32_1D
    starts: I64_1D


@inlined
def bell(u: float) -> float:
    """exp(-u^2 / 2) to 0.001, in operations that vectorise."""
    a = min(u * u, f32(32)) * f32(1 / 32)
    a = f32(1) - a + f32(0.5) * a * a
    a *= a
    a *= a
    a *= a
    return a * a


@inlined
def ramp(u: float) -> float:
    """The normal distribution function, less a half, to 0.001."""
    u = clip(u, f32(-3.2), f32(3.2))
    q = u * u
    return u * (
        f32(0.397407) + q * (f32(-0.0630414) + q * (f32(0.00773089) + q * (f32(-0.000539943) + q * f32(1.57723e-05))))
    )


@kernel
def draw(swath: Swath, motion: Motion, change: F64_1D, psf_sigma: float, out: F32_1D) -> None:
    """The weighted template of the motion, changed as in `Motion.nudged`. A long streak has a height of 1."""
    along, across, elapsed, _, weight, _ = swath
    side, turn, ahead, inverse = f32(change[ACROSS]), f32(change[TURN]), f32(change[AHEAD]), f32(1 / psf_sigma)
    speed, second = f32(motion.speed + change[SPEED]), f32((motion.acceleration + change[ACCELERATION]) / 2)
    third = f32((motion.jerk + change[JERK]) / 6)
    for i in range(len(along)):
        begin, end = elapsed[i], elapsed[i] + f32(1)
        ahead_of = along[i] + turn * across[i] - ahead
        tail = ahead_of - begin * (speed + begin * (second + begin * third))
        head = ahead_of - end * (speed + end * (second + end * third))
        length = ramp(tail * inverse) - ramp(head * inverse)
        out[i] = weight[i] * length * bell((across[i] - side - turn * along[i]) * inverse)


@kernel
def frame_sums(swath: Swath, template: F32_1D, products: F64_1D, norms: F64_1D) -> None:
    """For each frame, the sums of template x value and of template squared."""
    for frame in range(len(products)):
        part = template[swath.starts[frame] : swath.starts[frame + 1]]
        values = swath.value[swath.starts[frame] : swath.starts[frame + 1]]
        product, norm = f32(0), f32(0)
        for i in range(len(part)):
            product += part[i] * values[i]
            norm += part[i] * part[i]
        products[frame], norms[frame] = product, norm


@inlined
def columns_within(motion: Motion, y: int, start: float, end: float, half_width: float, width: int) -> tuple[int, int]:
    """The columns left <= x < right of row y that lie from `start` to `end` along the line, and near it."""
    ux, uy, dy = motion.heading.real, motion.heading.imag, y - motion.place.imag
    left, right = -motion.place.real, width - 1 - motion.place.real
    for slope, low, high in ((ux, start - dy * uy, end - dy * uy), (-uy, -half_width - dy * ux, half_width - dy * ux)):
        if abs(slope) > 1e-9:
            left, right = max(left, min(low / slope, high / slope)), min(right, max(low / slope, high / slope))
        elif low > 0 or high < 0:
            return 0, 0
    if left > right:
        return 0, 0
    return max(math.ceil(left + motion.place.real), 0), min(math.floor(right + motion.place.real) + 1, width)


@inlined
def rows_within(motion: Motion, start: float, end: float, half_width: float, height: int) -> tuple[int, int]:
    a, b = motion.place.imag + motion.heading.imag * start, motion.place.imag + motion.heading.imag * end
    reach = half_width * abs(motion.heading.real)
    return max(math.ceil(min(a, b) - reach), 0), min(math.floor(max(a, b) + reach) + 1, height)
