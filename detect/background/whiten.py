"""The per-pixel work of the background model."""

import math
from typing import NamedTuple

import numpy as np

from detect.background.equalise import move_to_tiles, new_line
from detect.model.counts_ring import SATURATED
from detect.model.sky_maps import FrameView, SkyMaps, SkySheets, ask_for_counts, counts_at, sky_row
from detect.model.tiles import TILE_PX, between_tiles
from detect.model.white_codes import HIGHEST_SIGMA, WHITE_UNIT
from kernels.arrays import BOOL_2D, F32_2D, F32_3D, I16_2D, U8_2D, U16_2D
from kernels.crew import Band
from kernels.decorators import Array, clip, f32, inlined, kernel
from kernels.float_lanes import FLOATS, above, any_above, put, take, within_row
from kernels.lanes import prefetch

CLIP_SIGMA = 3.5  # of what a frame may teach the model, so that a meteor leaves little trace in it
# Light this far above a pixel's own noise is no cloud. A fireball's halo must not get its head damped, or learnt.
BLAZE_SIGMA = 12.0
_MIN_SKEW, MAX_SKEW = 0.02, 0.8  # less would lose precision; with more, the root of a low count would not exist
_FASTEST_RATE = 0.3  # a guess; at which a fully damped pixel is learnt
_TINY = f32(1e-12)  # keeps a trend from becoming denormal, which is slow
_SHEET_ROWS = 4  # share one row of a smooth sheet
STAR_TWINKLE = 64  # a pixel that is damped by this many 256ths is surely a star's


class Whitened(NamedTuple):
    """A frame's slots in the history, and sampled free pixels' squares, count and sum [3, tile row, tile column]."""

    counts: U16_2D
    narrow_counts: U8_2D  # it is filled unless it is empty, as `gain` is
    white: I16_2D
    powers: F32_3D
    blazing: BOOL_2D  # [row, vector] that may have a pixel more than BLAZE_SIGMA high
    gain: F32_2D  # what a count of faint light adds to `white`, in sigma


class FrameLevels(NamedTuple):
    """What holds for one whole frame."""

    variance_per_count: float
    variance_factor: float
    min_variance: float
    white_centre: float
    white_factor: float
    saturation: float
    rate: float  # at which the mean is learnt
    star_damping: float = 1.0


@inlined
def sheet_row(sheet: Array, y: int, factor: float, out: Array) -> None:
    upper, lower, share = between_tiles(y, len(sheet), TILE_PX)
    for x in range(sheet.shape[1]):
        out[x] = f32(factor * (1 - share)) * sheet[upper, x] + f32(factor * share) * sheet[lower, x]


@kernel
def whiten_and_learn(
    view: FrameView, maps: SkyMaps, sheets: SkySheets, trust: F32_2D, levels: FrameLevels, out: Whitened, band: Band
) -> None:
    """Fills `out`. The free pixels teach the model: a critically damped level-and-trend filter, and a variance.

    With t the residual in sigma and s = variance_per_count / sigma, 2 (sqrt(1 + s t) - 1) / s is the square root
    of bias-free counts, which makes EMCCD noise near Gaussian. As s goes to 0 it becomes t itself.
    """
    raw, owner, (mean, trend, variance, twinkle) = view.raw, view.owner, maps
    counts, narrow_counts, white, powers, blazing, gain = out
    per_count, floor, width = f32(levels.variance_per_count), f32(levels.min_variance), mean.shape[1]
    centre, factor, unclipped = f32(levels.white_centre), f32(levels.white_factor), f32(levels.saturation - 0.5)
    star_damping, two_over_per_count = f32(levels.star_damping / 256), f32(2) / max(per_count, f32(1e-9))
    sky_rate, slow = f32(levels.rate), f32(levels.rate / 4)
    skies, factors, trusts, own_shares = new_line(width), new_line(width), new_line(width), new_line(width)
    sigmas, residuals = new_line(width), new_line(width)
    squares, used, sums = new_line(width), new_line(width), new_line(width)
    for y in range(band[0], band[1]):
        sky_row(sheets, y, skies)
        if y % _SHEET_ROWS == 0:
            sheet_row(sheets.variance_factor, y + _SHEET_ROWS // 2, levels.variance_factor, factors)
            sheet_row(trust, y + _SHEET_ROWS // 2, 1.0, trusts)
            for x in range(width):  # of the sigma, without what the tile's roughness adds
                own_shares[x] = np.sqrt(min(f32(levels.variance_factor) / factors[x], f32(1)))
        blazing[y] = False
        # Three short loops beat one, in which the processor would wait for each root in turn.
        for left in range(0, width, FLOATS):
            x = min(left, width - FLOATS)
            at = y * width + x
            equalised = counts_at(view, at) - take(skies, x)
            kept = above(take(raw, at), unclipped, SATURATED, min(equalised, SATURATED - 1))
            put(counts, at, kept, 0)
            if len(narrow_counts):
                put(narrow_counts, at, kept, 0)
            put(residuals, x, equalised - take(mean, at), 0)
            put(sigmas, x, math.sqrt(max(take(variance, at) * take(factors, x), floor)), 0)
        for left in range(0, width, FLOATS):
            x, skipped = within_row(left, width)
            at, sigma = y * width + x, take(sigmas, x)
            inverse, below = 1 / sigma, at + width
            # This loop reads little, so the next row has time to come.
            ask_for_counts(view, below), prefetch(mean, below), prefetch(variance, below), prefetch(trend, at)
            if left & FLOATS:
                prefetch(raw, below), prefetch(counts, below), prefetch(white, below)
            elif left & 2 * FLOATS:
                prefetch(twinkle, below), prefetch(owner, below), prefetch(narrow_counts, below)
            s = clip(per_count * inverse, _MIN_SKEW, MAX_SKEW)
            root = math.sqrt(max(1 + s * (inverse * take(residuals, x)), 0.04))
            two_over_s = clip(two_over_per_count * sigma, 2 / MAX_SKEW, 2 / _MIN_SKEW)
            value = ((root - 1) * two_over_s + (0.25 * s - centre)) * factor
            kept_units = max(WHITE_UNIT - star_damping * WHITE_UNIT * take(twinkle, at), 0)
            put(white, at, clip(value * kept_units, -5 * WHITE_UNIT, HIGHEST_SIGMA * WHITE_UNIT), 0)
            if len(gain):
                put(gain, at, inverse * kept_units * (factor / f32(WHITE_UNIT)), 0)
            if y % 2:  # half of the pixels tell these well enough
                weight = max(1 - take(owner, at), 0)
                value = weight * clip(value, -4, 4)
                put(squares, x, take(squares, x) + value * value, skipped)
                put(used, x, take(used, x) + weight, skipped)
                put(sums, x, take(sums, x) + value, skipped)
        for left in range(0, width, FLOATS):
            x, skipped = within_row(left, width)
            at, sigma, residual = y * width + x, take(sigmas, x), take(residuals, x)
            own_sigma, weight = sigma * take(own_shares, x), max(1 - take(owner, at), 0)
            limit, may_blaze = CLIP_SIGMA * sigma, any_above(residual, BLAZE_SIGMA * own_sigma)
            if may_blaze:
                limit = above(residual, BLAZE_SIGMA * own_sigma, CLIP_SIGMA * own_sigma, limit)
                blazing[y, left // FLOATS] = True
            calm = max(1 - star_damping * take(twinkle, at), 0)
            residual = clip(residual, 0 - limit, limit)
            # What is damped changes within seconds, as a star does behind cloud, and so is learnt faster.
            undamped = calm * take(trusts, x)
            rate = (sky_rate + f32(_FASTEST_RATE)) - _FASTEST_RATE * undamped
            step, spread = rate * weight * residual, take(variance, at)
            slope = (1 - (1 / 16) * rate) * take(trend, at) + (0.25 * rate * step + _TINY)
            put(trend, at, slope, skipped)
            # Under a track nothing checks the trend, so one that was learnt in haste must not run on.
            step = step + slope * max(weight, undamped * undamped) + slow * take(skies, x)
            put(mean, at, take(mean, at) + step, skipped)
            put(variance, at, max(spread + slow * weight * (residual * residual - spread), floor), skipped)
        if y % TILE_PX == TILE_PX - 1 or y == band[1] - 1:
            move_to_tiles(squares, powers, 0, y // TILE_PX)
            move_to_tiles(used, powers, 1, y // TILE_PX)
            move_to_tiles(sums, powers, 2, y // TILE_PX)
