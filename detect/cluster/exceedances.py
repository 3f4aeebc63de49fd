"""The paper's first pass, on a block of frames that rolls: which pixels stand out, and which of those cluster."""

import numpy as np

from detect.compiled import Array, inlined, kernel
from detect.history import FREE

u8, u16 = np.uint8, np.uint16


@kernel
def downscale(frame: Array, factor: int, out: Array) -> None:
    """Each pixel of `out` is the mean of the `factor` highest in its factor x factor block."""
    height, width = out.shape
    if factor == 2:
        for y in range(height):
            upper, lower, target = frame[2 * y], frame[2 * y + 1], out[y]
            for x in range(width):
                a, b, c, d = upper[2 * x], upper[2 * x + 1], lower[2 * x], lower[2 * x + 1]
                left, right = max(a, c), max(b, d)
                second = max(min(left, right), max(min(a, c), min(b, d)))
                target[x] = (np.int32(max(left, right)) + np.int32(second)) >> 1
        return
    highest, moving = np.zeros((factor, width), u16), np.zeros(width, u16)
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
            out[y, x] = highest[:, x].sum() // factor


@kernel
def exceed_maxpixel(frame: Array, maxpixel: Array, newest_part: Array, out: Array) -> None:
    """Marks the pixels above the block's maxpixel, and enters the frame in that and in its part's. Images are flat."""
    for i in range(len(frame)):
        out[i] = u8(frame[i] > maxpixel[i])
        maxpixel[i] = max(maxpixel[i], frame[i])
        newest_part[i] = max(newest_part[i], frame[i])


@kernel
def drop_part(parts: Array, oldest: int, maxpixel: Array) -> None:
    """Forgets one of the block's parts [part, pixel], and takes the maxpixel of the rest."""
    parts[oldest], maxpixel[:] = 0, 0
    for part in range(len(parts)):
        values = parts[part]
        for i in range(len(values) * (part != oldest)):
            maxpixel[i] = max(maxpixel[i], values[i])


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


@kernel
def sigma_thresholds(block: Array, k: float, min_sigma: float, out: Array) -> None:
    """mean + k sigma for each pixel of a block [frame, pixel]."""
    for i in range(block.shape[1]):
        mean, sigma = block_statistics(block[:, i])
        out[i] = min(mean + k * max(sigma, min_sigma), 65535.0)


@kernel
def find_tuplets(exceeds: Array, owner: Array, factor: int, needed: int, places: Array) -> int:
    """Lists as (x, y) the unclaimed exceedances with `needed` or more in their 3 x 3 pixels, as many as fit."""
    height, width = exceeds.shape
    columns, sums, count = np.zeros(width, u8), np.zeros(width, u8), 0
    for y in range(1, height - 1):
        above, row, below = exceeds[y - 1], exceeds[y], exceeds[y + 1]
        for x in range(width):
            columns[x] = above[x] + row[x] + below[x]
        most = u8(0)
        for x in range(width - 2):
            sums[x] = u8(u8(columns[x] + columns[x + 1] + columns[x + 2]) * row[x + 1])
            most = max(most, sums[x])
        if most < needed:
            continue
        for x in range(1, width - 1):
            free = owner[y * factor + factor // 2, x * factor + factor // 2] == FREE
            if sums[x - 1] >= needed and free and count < len(places):
                places[count, 0], places[count, 1] = x, y
                count += 1
    return count
