"""The per-pixel work of the background model."""

from typing import NamedTuple

import numpy as np

from detect.background.equalise import TILE_PX, add_up_tiles, between_tiles
from detect.background.sky import SkySheets, sky_row
from detect.compiled import Array, clip, f32, inlined, kernel
from detect.history import SATURATED, WHITE_UNIT, if_free

CLIP_SIGMA = 3.5  # of what a frame may teach the model, so that a meteor leaves little trace in it
# Light this far above a pixel's own noise is no cloud. A fireball's halo must not get its head damped, or learnt.
BLAZE_SIGMA = 12.0
_MIN_SKEW, MAX_SKEW = 0.02, 0.8  # less would lose precision; with more, the root of a low count would not exist
_FASTEST_RATE = 0.3  # a guess; at which a fully damped pixel is learnt
_TINY = f32(1e-12)  # keeps a trend from becoming denormal, which is slow
_SHEET_ROWS = 4  # share one row of a smooth sheet
_STAR_TWINKLE = 64  # a pixel that is damped by this many 256ths is surely a star's


class SkyMaps(NamedTuple):
    """The model, each [row, column]. The trend is the mean's change a frame, which follows drifting stars."""

    mean: Array
    trend: Array
    variance: Array
    twinkle: Array  # 8 bits: the 256ths by which a star's pixel is damped


class Incoming(NamedTuple):
    raw: Array
    frame: Array  # without the sensor's flaws
    owner: Array


class _RowTerms(NamedTuple):
    residuals: Array  # clipped
    skies: Array
    weights: Array  # 1 for a free pixel, else 0
    undamped: Array  # the share of the pixel that damping leaves


class Whitened(NamedTuple):
    """A frame's slots in the history, and the sum of squares and count of free pixels [2, tile row, tile column]."""

    counts: Array
    white: Array
    powers: Array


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


@kernel
def relative_variance(
    frame: Array, maps: SkyMaps, sheets: SkySheets, owner: Array, levels: FrameLevels
) -> tuple[float, float]:
    """The frame's clipped variance over the model's, and its stars' mean excess in sigma, from every sixteenth row."""
    mean, _, variance, twinkle = maps
    skies, factors = np.empty(frame.shape[1], f32), np.empty(frame.shape[1], f32)
    floor = f32(levels.min_variance)
    total, count, star_total, star_count = 0.0, 0.0, 0.0, 0.0
    for y in range(7, frame.shape[0], 16):
        sky_row(sheets, y, skies)
        _row(sheets.variance_factor, y, levels.variance_factor, factors)
        squares = used = excess = stars = f32(0)
        for x in range(frame.shape[1]):
            residual, weight = frame[y, x] - skies[x] - mean[y, x], if_free(owner[y, x])
            t = clip(residual / np.sqrt(max(variance[y, x] * factors[x], floor)), f32(-CLIP_SIGMA), f32(CLIP_SIGMA))
            star = weight * clip(f32(twinkle[y, x]) - f32(_STAR_TWINKLE), f32(0), f32(1))
            squares, used, excess, stars = squares + weight * t * t, used + weight, excess + star * t, stars + star
        star_total, star_count = star_total + float(excess), star_count + float(stars)
        total, count = total + float(squares), count + float(used)
    return (total / count if count else 1.0), star_total / (star_count + 20)


@inlined
def _four_lines(width: int) -> tuple[Array, Array, Array, Array]:
    return np.zeros(width, f32), np.zeros(width, f32), np.zeros(width, f32), np.zeros(width, f32)


@inlined
def _row(sheet: Array, y: int, factor: float, out: Array) -> None:
    above, below, share = between_tiles(y, len(sheet), TILE_PX)
    upper, lower = f32(factor * (1 - share)), f32(factor * share)
    for x in range(len(out)):
        out[x] = upper * sheet[above, x] + lower * sheet[below, x]


@kernel
def whiten_and_learn(
    incoming: Incoming, maps: SkyMaps, sheets: SkySheets, trust: Array, levels: FrameLevels, out: Whitened
) -> tuple[float, float, float]:
    """Fills `out`, and returns the sum, sum of squares and number of the free pixels, which alone teach the model.

    With t the residual in sigma and s = variance_per_count / sigma, 2 (sqrt(1 + s t) - 1) / s is the square root
    of bias-free counts, which makes EMCCD noise near Gaussian. As s goes to 0 it becomes t itself.
    """
    (raw, frame, owner), (mean, _, variance, twinkle), (counts, white, powers) = incoming, maps, out
    per_count, floor = f32(levels.variance_per_count), f32(levels.min_variance)
    centre, factor, saturation = f32(levels.white_centre), f32(levels.white_factor), f32(levels.saturation)
    height, width = frame.shape
    skies, factors, trusts, residuals = _four_lines(width)
    inverses, clipped, values, undamped = _four_lines(width)
    weights, squares, used, sigmas = _four_lines(width)
    own_shares = np.ones(width, f32)  # of the sigma, without what the tile's roughness adds
    star_damping, two_over_per_count = f32(levels.star_damping / 256), f32(2) / max(per_count, f32(1e-9))
    total, terms = 0.0, _RowTerms(clipped, skies, weights, undamped)
    # The loops are short on purpose: a long chain of dependent operations leaves the processor waiting.
    for y in range(height):
        sky_row(sheets, y, skies)
        if y % _SHEET_ROWS == 0:
            _row(sheets.variance_factor, y + _SHEET_ROWS // 2, levels.variance_factor, factors)
            _row(trust, y + _SHEET_ROWS // 2, 1.0, trusts)
            for x in range(width):
                own_shares[x] = np.sqrt(min(f32(levels.variance_factor) / factors[x], f32(1)))
        for x in range(width):
            equalised = frame[y, x] - skies[x]
            kept = clip(equalised + f32(0.5), f32(0), f32(SATURATED - 1))
            counts[y, x] = np.int32(f32(SATURATED) if f32(raw[y, x]) >= saturation else kept)
            residuals[x] = equalised - mean[y, x]
        for x in range(width):
            spread = max(variance[y, x] * factors[x], floor)
            inverse = inverses[x] = f32(1) / np.sqrt(spread)
            sigma = sigmas[x] = inverse * spread
            own_sigma = sigma * own_shares[x]
            limit = f32(CLIP_SIGMA) * (own_sigma if residuals[x] > f32(BLAZE_SIGMA) * own_sigma else sigma)
            clipped[x] = clip(residuals[x], -limit, limit)
        for x in range(width):
            s = clip(per_count * inverses[x], f32(_MIN_SKEW), f32(MAX_SKEW))
            root = np.sqrt(max(f32(1) + s * inverses[x] * residuals[x], f32(0.04)))
            two_over_s = clip(two_over_per_count * sigmas[x], f32(2 / MAX_SKEW), f32(2 / _MIN_SKEW))
            values[x] = ((root - f32(1)) * two_over_s + (f32(0.25) * s - centre)) * factor
        for x in range(width):
            kept_share, weight = max(f32(1) - star_damping * f32(twinkle[y, x]), f32(0)), if_free(owner[y, x])
            undamped[x], weights[x] = kept_share * trusts[x], weight
            damped = values[x] * kept_share * f32(WHITE_UNIT)
            white[y, x] = np.int32(np.rint(clip(damped, f32(-5 * WHITE_UNIT), f32(500 * WHITE_UNIT))))
        row_sum = f32(0)
        for x in range(width):
            weight = weights[x]
            value = weight * clip(values[x], f32(-4), f32(4))
            row_sum += value
            squares[x] += value * value
            used[x] += weight
        total += float(row_sum)
        _learn(maps, y, terms, levels)
        if y % TILE_PX == TILE_PX - 1 or y == height - 1:
            add_up_tiles(squares, powers[0, y // TILE_PX])
            add_up_tiles(used, powers[1, y // TILE_PX])
            squares[:], used[:] = 0, 0
    return total, float(powers[0].sum()), float(powers[1].sum())


@inlined
def _learn(maps: SkyMaps, y: int, terms: _RowTerms, levels: FrameLevels) -> None:
    """Moves a row of the model towards a frame: a critically damped level-and-trend filter, and a running variance."""
    (mean, trend, variance, _), (residuals, skies, weights, undamped) = maps, terms
    sky_rate, slow = f32(levels.rate), f32(levels.rate / 4)
    floor = f32(levels.min_variance)
    for x in range(len(residuals)):
        # What is damped changes within seconds, as a star does behind cloud, and so is learnt faster.
        rate = sky_rate + f32(_FASTEST_RATE) * (f32(1) - undamped[x])
        step = rate * weights[x] * residuals[x]
        slope = trend[y, x] = (f32(1) - f32(1 / 16) * rate) * trend[y, x] + (f32(0.25) * rate * step + _TINY)
        # Under a track nothing checks the trend, so one that was learnt in haste must not run on.
        mean[y, x] += step + slope * max(weights[x], undamped[x] * undamped[x]) + slow * skies[x]
    for x in range(len(residuals)):
        variance[y, x] = max(variance[y, x] + slow * weights[x] * (residuals[x] ** 2 - variance[y, x]), floor)


@kernel
def restore_blaze(frame: Array, maps: SkyMaps, sheets: SkySheets, levels: FrameLevels, white: Array) -> None:
    """Gives the whitened pixels back whatever stands more than BLAZE_SIGMA high."""
    mean, _, variance, twinkle = maps
    factor, floor = f32(max(levels.variance_factor, 1.0)), f32(levels.min_variance)
    per_count, star_damping = f32(levels.variance_per_count), f32(levels.star_damping / 256)
    skies = np.empty(frame.shape[1], f32)
    for y in range(frame.shape[0]):
        sky_row(sheets, y, skies)
        blazing = np.int32(0)
        for x in range(frame.shape[1]):  # most rows have no such pixel, and this needs no root
            light = max(frame[y, x] - skies[x] - mean[y, x], f32(0)) * (f32(1) - star_damping * f32(twinkle[y, x]))
            blazing += np.int32(light * light > f32(BLAZE_SIGMA**2) * factor * variance[y, x])
        for x in range(frame.shape[1] if blazing else 0):
            inverse = f32(1) / np.sqrt(max(variance[y, x] * factor, floor))
            kept_share = max(f32(1) - star_damping * f32(twinkle[y, x]), f32(0))
            height = max((frame[y, x] - skies[x] - mean[y, x]) * inverse * kept_share - f32(BLAZE_SIGMA), f32(0))
            value = (
                f32(2 * WHITE_UNIT)
                * height
                / (f32(1) + np.sqrt(f32(1) + min(per_count * inverse, f32(MAX_SKEW)) * height))
            )
            white[y, x] = max(white[y, x], np.int32(min(value, f32(500 * WHITE_UNIT)) if height else f32(-32000)))
