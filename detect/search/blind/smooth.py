"""Makes the search images: whitened frames smoothed with the PSF, in 8 bits, upright and transposed."""

from typing import NamedTuple

import numpy as np

from detect.model.history import SEARCH_UNIT
from detect.model.white_codes import WHITE_UNIT
from kernels.allocation import new_zeros
from kernels.arrays import F32_1D, I8_2D, I16_2D, U8_2D
from kernels.crew import Band
from kernels.decorators import Array, clip, f32, inlined, kernel
from kernels.lanes import (
    LANES,
    add,
    filled,
    if_above,
    larger,
    load16,
    load32,
    narrowed,
    prefetch,
    shifted_left,
    smaller,
    store,
    subtract,
    times,
    transpose_square,
    unless,
    widened,
)

REACH_PX = 3
CLIP_SIGMA = 4.5  # no pixel, however bright, counts for more
# A running mean at this rate has a sigma of 0.3, and a passing meteor lifts it to 1 only if it is bright.
_LINGER_RATE, _LINGER_SIGMA = 1 / 6, 1.1
_UNIT = SEARCH_UNIT << 6  # counts a sigma, once smoothed
_WHITE_SHIFT = (4 * _UNIT // WHITE_UNIT).bit_length() - 1  # each of the two passes halves the unit
_SIDE = 32  # zeros at each end of a line
_ROUNDED_OFF = 2  # by the four products of a pass, on average


def psf_taps(psf_sigma_px: float) -> Array:
    """Weights at 0 to 3 pixels that leave the variance of white noise unchanged."""
    taps = np.exp(-0.5 * (np.arange(REACH_PX + 1) / psf_sigma_px) ** 2)
    return (taps / np.sqrt(2 * (taps**2).sum() - taps[0] ** 2)).astype(f32)


def correlations(taps: Array) -> Array:
    """The correlation of smoothed noise at 0, 1, 2 ... pixels along a row or column, ending in zeros."""
    whole = np.r_[taps[:0:-1], taps].astype(float)
    return np.r_[np.correlate(whole, whole, "full")[len(whole) - 1 :], np.zeros(16)]


class SearchFrame(NamedTuple):
    """One frame's search images, with `pad` zero columns at each side, and the running mean of the upright one."""

    upright: I8_2D
    transposed: I8_2D
    pad: int
    lingering: I16_2D  # [row, column], as wide as the upright image between its pads


@inlined
def _blurred(values: Array, at: tuple[int, ...], taps: Array) -> Array:
    """From the offsets of seven neighbours. The sums are 16-bit numbers, whose unit it halves."""
    total = add(times(load32(values, at[3]), taps[0]), _ROUNDED_OFF)
    total = add(total, times(add(load32(values, at[2]), load32(values, at[4])), taps[1]))
    total = add(total, times(add(load32(values, at[1]), load32(values, at[5])), taps[2]))
    return add(total, times(add(load32(values, at[0]), load32(values, at[6])), taps[3]))


@kernel
def smooth(white: I16_2D, owner: U8_2D, taps: F32_1D, out: SearchFrame, band: Band) -> None:
    """Light that lingers in one place, such as a flaring star or a train, is subtracted: it is no meteor."""
    (height, width), (upright, transposed, pad, lingering), (top, bottom) = white.shape, out, band
    span, stride = lingering.shape[1], upright.shape[1]
    halves = _half(taps[0]), _half(taps[1]), _half(taps[2]), _half(taps[3])
    rows, line, limits = new_zeros(8 * span, np.int16), new_zeros(span + 2 * _SIDE, np.int16), new_zeros(span, np.int16)
    for x in range(width):
        limits[x] = int(CLIP_SIGMA * _UNIT)
    for y in range(top - 2 * REACH_PX, bottom):
        source = y + REACH_PX
        for left in range(0, width, 16):
            x = min(left, width - 16)
            at = clip(source, 0, height - 1) * width + x
            pixels = shifted_left(smaller(load16(white, at), int(CLIP_SIGMA * WHITE_UNIT)), _WHITE_SHIFT)
            pixels = unless(pixels, widened(load16(owner, at))) if 0 <= source < height else filled(pixels, 0)
            store(rows, (source & 7) * span + x, pixels)
        if y < top:
            continue
        a, b, c, d = ((y - 3) & 7) * span, ((y - 2) & 7) * span, ((y - 1) & 7) * span, (y & 7) * span
        e, f, g = ((y + 1) & 7) * span, ((y + 2) & 7) * span, ((y + 3) & 7) * span
        for x in range(0, span, 32):
            prefetch(lingering, (y + 2) * span + x), prefetch(upright, (y + 2) * stride + pad + x)
            prefetch(white, (source + 2) * width + x), prefetch(owner, (source + 2) * width + x)
            if y // LANES * LANES + LANES <= height:
                prefetch(transposed, (x + y % 32) * transposed.shape[1] + pad + y // LANES * LANES)
            store(line, _SIDE + x, _blurred(rows, (a + x, b + x, c + x, d + x, e + x, f + x, g + x), halves))
        for x in range(0, span, 32):
            at, limit, before = _SIDE + x, load32(limits, x), load32(lingering, y * span + x)
            value = _blurred(line, (at - 3, at - 2, at - 1, at, at + 1, at + 2, at + 3), halves)
            value = larger(smaller(value, limit), subtract(filled(limit, 0), limit))
            change = times(add(subtract(value, before), 3), int(65536 * _LINGER_RATE))
            store(lingering, y * span + x, add(before, change))
            value = subtract(value, if_above(before, int(_LINGER_SIGMA * _UNIT)))
            store(upright, y * stride + pad + x, narrowed(add(value, _UNIT // SEARCH_UNIT // 2), 6))
    for first in range(top, bottom, LANES):  # which fills whole cache lines
        for x in range(0, width, 16):
            for y in range(first, min(first + LANES, bottom), 16):
                transpose_square(upright, y * stride + pad + x, transposed, x * transposed.shape[1] + pad + y)


@inlined
def _half(tap: float) -> int:
    return min(int(tap * 32768 + 0.5), 32767)
