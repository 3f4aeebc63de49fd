"""Makes the search images: whitened frames smoothed with the PSF, in 8 bits, upright and transposed."""

import numpy as np

from detect.compiled import Array, clip, f32, inlined, kernel, u64
from detect.history import SEARCH_UNIT, WHITE_UNIT, if_free

REACH_PX = 3
CLIP_SIGMA = 4.5  # no pixel, however bright, counts for more
# A running mean at this rate has a sigma of 0.3, and a passing meteor lifts it to 1 only if it is bright.
_LINGER_RATE, _LINGER_SIGMA = 1 / 6, 1.1


def psf_taps(psf_sigma_px: float) -> Array:
    """Weights at 0 to 3 pixels that leave the variance of white noise unchanged."""
    taps = np.exp(-0.5 * (np.arange(REACH_PX + 1) / psf_sigma_px) ** 2)
    return (taps / np.sqrt(2 * (taps**2).sum() - taps[0] ** 2)).astype(f32)


def correlations(taps: Array) -> Array:
    """The correlation of smoothed noise at 0, 1, 2 ... pixels along a row or column, ending in zeros."""
    whole = np.r_[taps[:0:-1], taps].astype(float)
    return np.r_[np.correlate(whole, whole, "full")[len(whole) - 1 :], np.zeros(16)]


@kernel
def smooth(white: Array, owner: Array, taps: Array, lingering: Array, pad: int, out: Array) -> None:
    """Light that lingers in one place, such as a flaring star or a train, is subtracted: it is no meteor."""
    height, width = white.shape
    a, b, c, d = taps[0], taps[1], taps[2], taps[3]
    limit = f32(CLIP_SIGMA)
    rows, line = np.zeros((8, width), f32), np.zeros(width + 2 * REACH_PX, f32)
    inner = line[REACH_PX:]
    for y in range(-REACH_PX, height):
        ahead, source = rows[(y + REACH_PX) & 7], y + REACH_PX
        if source < height:
            for x in range(width):
                ahead[x] = min(f32(white[source, x]) * f32(1 / WHITE_UNIT), limit) * if_free(owner[source, x])
        else:
            ahead[:] = 0
        if y < 0:
            continue
        m3, m2, m1, p0, p1, p2, p3 = (y - 3) & 7, (y - 2) & 7, (y - 1) & 7, y & 7, (y + 1) & 7, (y + 2) & 7, source & 7
        for x in range(width):
            near = a * rows[p0, x] + b * (rows[m1, x] + rows[p1, x])
            inner[x] = near + c * (rows[m2, x] + rows[p2, x]) + d * (rows[m3, x] + rows[p3, x])
        target, lingers = out[y, pad:], lingering[y]
        for x in range(width):
            value = a * line[x + 3] + b * (line[x + 2] + line[x + 4]) + c * (line[x + 1] + line[x + 5])
            value = clip(value + d * (line[x] + line[x + 6]), -limit, limit)
            before = lingers[x]
            lingers[x] = before + f32(_LINGER_RATE) * (value + f32(1e-9) - before)  # never denormal
            value -= before if before > f32(_LINGER_SIGMA) else f32(0)
            target[x] = np.int32(np.rint(value * f32(SEARCH_UNIT)))


@inlined
def _swap(a: int, b: int, shift: int, mask: int) -> tuple[int, int]:
    moved = ((a >> u64(shift)) ^ b) & u64(mask)
    return a ^ (moved << u64(shift)), b ^ moved


@kernel
def transpose(source: Array, rows: int, columns: int, pad: int, out: Array) -> None:
    """Both images come as little-endian words of 8 pixels; sizes and the pad count words too."""
    for band in range(0, rows, 8):
        for j in range(columns):
            for i in range(band, min(band + 8, rows)):
                y, x = 8 * i, pad + j
                r0, r4 = _swap(source[y, x], source[y + 4, x], 32, 0xFFFFFFFF)
                r1, r5 = _swap(source[y + 1, x], source[y + 5, x], 32, 0xFFFFFFFF)
                r2, r6 = _swap(source[y + 2, x], source[y + 6, x], 32, 0xFFFFFFFF)
                r3, r7 = _swap(source[y + 3, x], source[y + 7, x], 32, 0xFFFFFFFF)
                r0, r2 = _swap(r0, r2, 16, 0xFFFF0000FFFF)
                r1, r3 = _swap(r1, r3, 16, 0xFFFF0000FFFF)
                r4, r6 = _swap(r4, r6, 16, 0xFFFF0000FFFF)
                r5, r7 = _swap(r5, r7, 16, 0xFFFF0000FFFF)
                y, x = 8 * j, pad + i
                out[y, x], out[y + 1, x] = _swap(r0, r1, 8, 0xFF00FF00FF00FF)
                out[y + 2, x], out[y + 3, x] = _swap(r2, r3, 8, 0xFF00FF00FF00FF)
                out[y + 4, x], out[y + 5, x] = _swap(r4, r5, 8, 0xFF00FF00FF00FF)
                out[y + 6, x], out[y + 7, x] = _swap(r6, r7, 8, 0xFF00FF00FF00FF)
