"""Makes the search images: whitened frames smoothed with the PSF, in 8 bits, upright and transposed."""

from typing import Any

import numpy as np

from detect.compiled import Array, clip, f32, inlined, kernel, u64
from detect.history import FREE, SEARCH_UNIT, WHITE_UNIT

i16: Any = np.int16

REACH_PX = 3
CLIP_SIGMA = 4.5  # no pixel, however bright, counts for more
# A running mean at this rate has a sigma of 0.3, and a passing meteor lifts it to 1 only if it is bright.
_LINGER_RATE, _LINGER_SIGMA = 1 / 6, 1.1
_UNIT = SEARCH_UNIT << 6  # counts a sigma, once smoothed
_ROUNDED_OFF = 2  # by the four products of a pass, on average


def psf_taps(psf_sigma_px: float) -> Array:
    """Weights at 0 to 3 pixels that leave the variance of white noise unchanged."""
    taps = np.exp(-0.5 * (np.arange(REACH_PX + 1) / psf_sigma_px) ** 2)
    return (taps / np.sqrt(2 * (taps**2).sum() - taps[0] ** 2)).astype(f32)


def correlations(taps: Array) -> Array:
    """The correlation of smoothed noise at 0, 1, 2 ... pixels along a row or column, ending in zeros."""
    whole = np.r_[taps[:0:-1], taps].astype(float)
    return np.r_[np.correlate(whole, whole, "full")[len(whole) - 1 :], np.zeros(16)]


@inlined
def _times(value: int, factor: int) -> int:
    """value x factor / 65536, rounded down: one instruction for a vector of 16-bit numbers."""
    return i16((np.int32(i16(value)) * np.int32(i16(factor))) >> 16)


@kernel
def smooth(white: Array, owner: Array, taps: Array, lingering: Array, pad: int, out: Array) -> None:
    """Light that lingers in one place, such as a flaring star or a train, is subtracted: it is no meteor.

    The sums are 16-bit numbers, and each of the two passes halves their unit.
    """
    height, width = white.shape
    halves = np.minimum(taps * 32768 + 0.5, 32767).astype(np.int16)
    a, b, c, d = halves[0], halves[1], halves[2], halves[3]
    white_limit, limit = i16(CLIP_SIGMA * WHITE_UNIT), i16(CLIP_SIGMA * _UNIT)
    rows, line = np.zeros((8, width), np.int16), np.zeros(width + 2 * REACH_PX, np.int16)
    inner, values = line[REACH_PX:], np.zeros(width, np.int16)
    for y in range(-REACH_PX, height):
        ahead, source = rows[(y + REACH_PX) & 7], y + REACH_PX
        if source < height:
            for x in range(width):
                scaled = i16(min(white[source, x], white_limit) * (4 * _UNIT // WHITE_UNIT))
                ahead[x] = scaled if owner[source, x] == FREE else i16(0)
        else:
            ahead[:] = 0
        if y < 0:
            continue
        m3, m2, m1, p0, p1, p2, p3 = (y - 3) & 7, (y - 2) & 7, (y - 1) & 7, y & 7, (y + 1) & 7, (y + 2) & 7, source & 7
        for x in range(width):
            near = _times(rows[p0, x], a) + _times(rows[m1, x] + rows[p1, x], b) + _ROUNDED_OFF
            inner[x] = near + _times(rows[m2, x] + rows[p2, x], c) + _times(rows[m3, x] + rows[p3, x], d)
        for x in range(width):
            near = _times(line[x + 3], a) + _times(line[x + 2] + line[x + 4], b) + _ROUNDED_OFF
            value = i16(near + _times(line[x + 1] + line[x + 5], c) + _times(line[x] + line[x + 6], d))
            values[x] = clip(value, i16(-limit), limit)
        target, lingers = out[y, pad:], lingering[y]
        for x in range(width):
            before = lingers[x]
            lingers[x] = before + _times(values[x] - before + 3, int(65536 * _LINGER_RATE))
            value = i16(values[x] - (before if before > i16(_LINGER_SIGMA * _UNIT) else i16(0)))
            target[x] = i16(value + _UNIT // SEARCH_UNIT // 2) >> 6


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
