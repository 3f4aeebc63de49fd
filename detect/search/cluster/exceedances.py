"""The paper's first pass, on a block of frames that rolls: which pixels stand out, and which of those cluster."""

import numpy as np

from detect.model.claims import FREE
from kernels.allocation import new_zeros
from kernels.arrays import I64_2D, U8_1D, U8_2D, U16_1D, U16_2D
from kernels.decorators import Array, inlined, kernel, rare_kernel
from kernels.lanes import LANES, add, at_least, filled, first_lane, load

u8, u16 = np.uint8, np.uint16


@kernel
def halve(frame: U16_2D, out: U16_2D) -> None:
    """As `downscale` by 2, but faster."""
    for y in range(out.shape[0]):
        upper, lower, target = frame[2 * y], frame[2 * y + 1], out[y]
        for x in range(out.shape[1]):
            a, b, c, d = upper[2 * x], upper[2 * x + 1], lower[2 * x], lower[2 * x + 1]
            left, right = max(a, c), max(b, d)
            second = max(min(left, right), max(min(a, c), min(b, d)))
            target[x] = (np.int32(max(left, right)) + np.int32(second)) >> 1


@rare_kernel
def downscale(frame: U16_2D, factor: int, out: U16_2D) -> None:
    """Each pixel of `out` is the mean of the `factor` highest in its factor x factor block."""
    height, width = out.shape
    highest, moving = new_zeros((factor, width), u16), new_zeros(width, u16)
    for y in range(height):
        highest[:] = 0
        for place in range(factor * factor):
            for x in range(width):
                moving[x] = frame[factor * y + place // factor, factor * x + place % factor]
            for rank in range(factor):
                held = highest[rank]
                for x in range(width):
                    held[x], moving[x] = max(held[x], moving[x]), min(held[x], moving[x])
        for x in range(width):
            total = 0
            for rank in range(factor):
                total += highest[rank, x]
            out[y, x] = total // factor


@kernel
def exceed_maxpixel(frame: U16_1D, older_parts: U16_1D, newest_part: U16_1D, out: U8_1D) -> None:
    """Marks the pixels above the maxpixels of the block's parts, and enters the frame in the newest. All are flat."""
    for i in range(len(frame)):
        out[i] = u8(frame[i] > max(older_parts[i], newest_part[i]))
        newest_part[i] = max(newest_part[i], frame[i])


@inlined
def block_statistics(values: Array) -> tuple[float, float]:
    """The mean and sigma without the four highest values, which a meteor or its wake may have set."""
    total = squares = a = b = c = d = 0.0
    for item in values:
        value = float(item)
        total, squares = total + value, squares + value * value
        a, value = max(a, value), min(a, value)
        b, value = max(b, value), min(b, value)
        c, value = max(c, value), min(c, value)
        d = max(d, value)
    count = len(values) - 4
    mean = (total - a - b - c - d) / count
    return mean, np.sqrt(max((squares - a * a - b * b - c * c - d * d - count * mean * mean) / (count - 1), 0.0))


@rare_kernel
def sigma_thresholds(block: U16_2D, k: float, min_sigma: float, out: U16_1D, pixels: tuple[int, int]) -> None:
    """mean + k sigma for a range of the pixels of a block [frame, pixel]."""
    for i in range(pixels[0], pixels[1]):
        mean, sigma = block_statistics(block[:, i])
        out[i] = min(mean + k * max(sigma, min_sigma), 65535.0)


@kernel
def find_tuplets(exceeds: U8_2D, owner: U8_2D, factor: int, needed: int, places: I64_2D) -> int:
    """Lists as (x, y) the unclaimed exceedances with `needed` or more in their 3 x 3 pixels, as many as fit."""
    height, width = exceeds.shape
    count, stop = 0, (height - 1) * width - 1
    for first in range(width + 1, stop, LANES):  # through the image as if it were one row
        hopeful = -1
        if first + LANES <= stop:
            sums = filled(load(exceeds, first), 0)
            for near in range(9):
                sums = add(sums, load(exceeds, first + (near // 3 - 1) * width + near % 3 - 1))
            hopeful = at_least(sums, needed) & at_least(load(exceeds, first), 1)
        while hopeful:
            y, x = divmod(first + first_lane(hopeful), width)
            hopeful &= hopeful - 1
            if y < height - 1 and 0 < x < width - 1 and exceeds[y, x] and count < len(places):
                total = 0
                for near in range(9):
                    total += exceeds[y + near // 3 - 1, x + near % 3 - 1]
                if total >= needed and owner[y * factor + factor // 2, x * factor + factor // 2] == FREE:
                    places[count, 0], places[count, 1] = x, y
                    count += 1
    return count
