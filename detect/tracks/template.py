"""The matched filter's template, a streak blurred by the PSF, on the pixels near a track."""

import math
from typing import Any, NamedTuple

from detect.model.motion import ACCELERATION, ACROSS, AHEAD, JERK, SPEED, TURN, Motion
from kernels.allocation import new_zeros
from kernels.arrays import F32_1D, F64_1D, I64_1D
from kernels.decorators import Array, clip, f32, inlined, inlined_owner, kernel, u64
from kernels.float_lanes import FLOATS, lane_sum, take, zeros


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
    a = (a * a) * (a * a)
    return (a * a) * (a * a)


@inlined
def ramp(u: float) -> float:
    """The normal distribution function, less a half, to 0.001."""
    u = clip(u, f32(-3.2), f32(3.2))
    q = u * u
    return u * (
        f32(0.397407) + q * (f32(-0.0630414) + q * (f32(0.00773089) + q * (f32(-0.000539943) + q * f32(1.57723e-05))))
    )


class TemplateShape(NamedTuple):
    """A motion in single precision, as the template's loops take it."""

    side: float
    turn: float
    ahead: float
    speed: float
    second: float  # the factors on the powers of time
    third: float
    per_sigma: float


@inlined
def shape_of(motion: Motion, change: Array, psf_sigma: float) -> TemplateShape:
    """Of the motion, changed as in `Motion.nudged`."""
    speed, second = f32(motion.speed + change[SPEED]), f32((motion.acceleration + change[ACCELERATION]) / 2)
    third = f32((motion.jerk + change[JERK]) / 6)
    return TemplateShape(
        f32(change[ACROSS]), f32(change[TURN]), f32(change[AHEAD]), speed, second, third, f32(1 / psf_sigma)
    )


@inlined_owner
def padded(swath: Swath) -> Swath:
    """A copy that ends in a vector of pixels of no weight, so that no loop needs a slow tail."""
    count = len(swath.value)
    columns = new_zeros((5, (count + 2 * FLOATS - 1) // FLOATS * FLOATS), f32)
    for row, column in enumerate((swath.along, swath.across, swath.elapsed, swath.value, swath.weight)):
        for i in range(count):
            columns[row, i] = column[i]
    return Swath(columns[0], columns[1], columns[2], columns[3], columns[4], swath.starts)


@inlined_owner
def padded_with_curve(swath: Swath, light_curve: Array) -> Swath:
    """Its weights also hold each frame's brightness."""
    pixels = padded(swath)
    for frame in range(len(light_curve)):
        for i in range(u64(swath.starts[frame]), u64(swath.starts[frame + 1])):
            pixels.weight[i] *= f32(light_curve[frame])
    return pixels


@inlined
def template_at(pixels: Swath, streak: TemplateShape, at: int) -> Any:
    """A vector of the weighted template, on a padded swath. A long streak has a height of 1."""
    side, turn, ahead, speed, second, third, per_sigma = streak
    along, across, begin = take(pixels.along, at), take(pixels.across, at), take(pixels.elapsed, at)
    ahead_of, end = along + turn * across - ahead, begin + 1
    tail = ahead_of - begin * (speed + begin * (second + begin * third))
    head = ahead_of - end * (speed + end * (second + end * third))
    length = ramp(tail * per_sigma) - ramp(head * per_sigma)
    return take(pixels.weight, at) * length * bell((across - side - turn * along) * per_sigma)


@kernel
def template_sums(pixels: Swath, motion: Motion, change: F64_1D, psf_sigma: float) -> tuple[float, float, float]:
    """Over a padded swath, the sums of template x value, of the template squared, and of the template."""
    streak = shape_of(motion, change, psf_sigma)
    products = squares = total = zeros()
    for at in range(0, len(pixels.value) - FLOATS, FLOATS):
        template = template_at(pixels, streak, at)
        products, squares = products + template * take(pixels.value, at), squares + template * template
        total = total + template
    return float(lane_sum(products)), float(lane_sum(squares)), float(lane_sum(total))


@inlined
def merit(pixels: Swath, motion: Motion, change: Array, psf_sigma: float) -> float:
    """The matched filter's score on a padded swath."""
    products, squares, _ = template_sums(pixels, motion, change, psf_sigma)
    return float(products / math.sqrt(squares + 1e-9))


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
