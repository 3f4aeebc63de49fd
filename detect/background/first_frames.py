"""The sky of a stream's first frames, without a meteor that may be in all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from detect.background.equalise import median_of_nine
from detect.model.tiles import between_tiles, quantiles_of, spread, spread_across, tile_quantiles, tile_samples
from kernels.allocation import new_array
from kernels.arrays import F32_2D, F32_3D, U16_2D
from kernels.decorators import Array, f32, kernel
from kernels.float_lanes import FLOATS, above, any_above, lane_sum, put, take, within_row, zeros

MIN_LEARNING_FRAMES, LEARNING_FRAMES = 4, 32
MAX_LEARNING_FRAMES = 96  # a fireball of 0.2 pixels a frame has moved on by then
_SKY_TILE_PX = 32
_BLOCK_FRAMES = 4
_LIT_SIGMA = 2.5  # of one pixel, which is 7 sigma of the nine that are judged together
_STAR_CHANGE = 0.8  # of a star's light: as far as twinkling and shaking may lift it over its faintest
# The stars drift, so later frames matter only where the chosen ones were lit. A flooded frame matters still less.
_LATE_WEIGHT, _FLOODED_WEIGHT = 0.02, 0.001
_FLOODED_SHARE = 0.001  # of the pixels; a fireball that lights so many has a halo over many more
_LINGERING_SHARE, _LINGERING_PIXELS, _LINGERING_SIGMA = 0.25, 9, 5.0  # the last, of the noisier tiles
_AREA_ROW_STEP = 3
_PAIRS, _PAIR_LAG_FRAMES = 12, 8  # a codec repeats its noise from one frame to the next
_RESTLESS_RATIO = 2.5  # a tile whose sigma is so many times theirs may hold a fireball
_MEAN_PER_MEDIAN = 1.03  # of a variance from 32 frames, by the chi-squared distribution
# A pixel's first variance is its own beyond so many times the expected one. Its neighbours' raise it, up to a limit.
_OWN_VARIANCE_RATIO, _NEIGHBOURS_SHARE, _NEIGHBOURS_MAX_RATIO = 2, 0.8, 3


@dataclass(frozen=True)
class FirstSky:
    mean: Array
    variance: Array
    chosen: list[int]  # the frames that it rests on
    lingering_light: bool  # something stayed long enough that it may hide a part of the sky in every frame


class _Levelled(NamedTuple):
    """A frame, and its own broad light [tile row, pixel column], as from a flare or a change of exposure."""

    pixels: U16_2D
    light: F32_2D


def first_sky(frames: Sequence[Array], min_variance: float) -> FirstSky:
    """A meteor only adds light. So each place is judged against its darkest few frames, and its lit ones left out."""
    shape, first = frames[0].shape, tile_samples(frames[0], _SKY_TILE_PX)
    levels = np.array([median_of_nine(quantiles_of(tile_samples(each, _SKY_TILE_PX) - first, 0.5)) for each in frames])
    levelled = [
        _Levelled(*pair)
        for pair in zip(frames, (spread_across(each, shape[1], _SKY_TILE_PX) for each in levels), strict=True)
    ]
    sigmas = _tile_sigmas(frames, levels).clip(min_variance**0.5)
    bounds = _darkest_and_limit(frames, levels, spread(sigmas, shape))
    darkest, sums = bounds[0], np.zeros((6, *shape), f32)
    areas = _AREA_ROW_STEP * np.array([_add_unlit(frame, bounds, 0.0, sums) for frame in levelled])
    flooded = areas > 2 * np.sort(areas)[len(areas) // 8] + _FLOODED_SHARE * darkest.size
    chosen, weights = (
        np.flatnonzero(~flooded)[:LEARNING_FRAMES].tolist(),
        np.where(flooded, _FLOODED_WEIGHT, _LATE_WEIGHT),
    )
    weights[chosen] = 1
    for frame, weight in zip(levelled, weights.tolist(), strict=True):
        _add_unlit(frame, bounds, weight, sums)
    total, squares, unlit, unlit_squares, lit_frames, lit_light = sums
    total /= unlit + f32(1e-9)
    count = np.maximum(unlit**2 / (unlit_squares + f32(1e-12)), 2)
    variance = np.maximum(squares / (unlit + f32(1e-9)) - total**2, 0) * count / (count - 1)
    mean = darkest + total + spread(np.median(levels[chosen], axis=0), shape, _SKY_TILE_PX)
    # Where a codec holds the picture still, a place's own sigma is far less than the steps that it takes.
    stays = np.flatnonzero(lit_frames[2:] > _LINGERING_SHARE * len(frames))
    heights = lit_light[2:].ravel()[stays] / lit_frames[2:].ravel()[stays]
    lingering = np.count_nonzero(heights > _LINGERING_SIGMA * np.quantile(sigmas, 0.9)) >= _LINGERING_PIXELS
    return FirstSky(
        mean, variance, chosen, bool(lingering or sigmas.max() > _RESTLESS_RATIO * np.quantile(sigmas, 0.9))
    )


def likely_variance(sky: FirstSky, variance_per_count: float) -> Array:
    """So few frames give a poor variance. The shot-noise law serves better wherever they do not contradict it."""
    starlight = np.maximum(sky.mean - spread(tile_quantiles(sky.mean, 0.5), sky.mean.shape), 0)
    expected = _MEAN_PER_MEDIAN * spread(tile_quantiles(sky.variance, 0.5), sky.mean.shape)
    expected += variance_per_count * starlight
    neighbours = mean_of_nine(np.minimum(sky.variance, _NEIGHBOURS_MAX_RATIO * expected))
    expected = np.maximum(expected, _NEIGHBOURS_SHARE * neighbours)
    return np.where(sky.variance > _OWN_VARIANCE_RATIO * expected, sky.variance, expected)


def _tile_sigmas(frames: Sequence[Array], levels: Array) -> Array:
    """Of a pixel, from each tile's quieter frames."""
    lag, quantiles = min(_PAIR_LAG_FRAMES, len(frames) // 2), []
    for first in range(0, len(frames) - lag, (len(frames) - lag) // _PAIRS + 1):
        step = spread(levels[first + lag] - levels[first], frames[0].shape, _SKY_TILE_PX)
        step += frames[first]
        step -= frames[first + lag]
        quantiles.append(tile_quantiles(mean_of_nine(np.abs(step, out=step)), 0.5))
    return np.asarray(0.95 * np.quantile(quantiles, 0.3, axis=0), f32)


def _darkest_and_limit(frames: Sequence[Array], levels: Array, sigma: Array) -> tuple[Array, Array]:
    """Of the mean of nine pixels: its lowest over a few frames, and the level above which it is lit."""
    shape, block = frames[0].shape, min(_BLOCK_FRAMES, max(len(frames) // 4, 1))
    darkest = np.full(shape, np.inf, f32)
    for first in range(0, len(frames) - block + 1, block):
        total = spread(-levels[first : first + block].sum(axis=0), shape, _SKY_TILE_PX)
        for frame in frames[first : first + block]:
            total += frame
        np.minimum(darkest, mean_of_nine(total), out=darkest)
    darkest /= block
    starlight = np.maximum(darkest - spread(tile_quantiles(darkest, 0.5), shape), 0)
    return darkest, darkest + f32(_LIT_SIGMA + 1 / block) * sigma + f32(_STAR_CHANGE) * _highest_around(starlight)


@kernel
def mean_of_nine(image: F32_2D) -> Array:
    height, width = image.shape
    line, out = new_array(width + 2, f32), new_array((height, width), f32)
    for y in range(height):
        above, below = max(y - 1, 0), min(y + 1, height - 1)
        for x in range(width):
            line[x + 1] = image[above, x] + image[y, x] + image[below, x]
        line[0], line[-1] = line[1], line[-2]
        for x in range(width):
            out[y, x] = (line[x] + line[x + 1] + line[x + 2]) * f32(1 / 9)
    return out


def _highest_around(image: Array) -> Array:
    padded = np.pad(image, 1, "edge")
    rows = np.maximum(np.maximum(padded[:-2], padded[1:-1]), padded[2:])
    return np.asarray(np.maximum(np.maximum(rows[:, :-2], rows[:, 1:-1]), rows[:, 2:]))


@kernel
def _add_unlit(frame: _Levelled, bounds: tuple[F32_2D, F32_2D], weight: float, sums: F32_3D) -> int:
    """Returns the number of lit pixels. With no weight it only counts them, in some of the rows.

    The sums are of the unlit excess over the darkest, its square, the weight, its square, lit frames and their excess.
    """
    (pixels, light), (darkest, limit), (height, width) = frame, bounds, frame.pixels.shape
    line, area, size = new_array(width + 2, f32), zeros(), height * width
    for y in range(0, height, 1 if weight else _AREA_ROW_STEP):
        over, under, (upper, lower, down) = (
            max(y - 1, 0),
            min(y + 1, height - 1),
            between_tiles(y, len(light), _SKY_TILE_PX),
        )
        for x in range(width):
            line[x + 1] = f32(pixels[over, x]) + f32(pixels[y, x]) + f32(pixels[under, x])
        line[0], line[-1] = line[1], line[-2]
        for left in range(0, width, FLOATS):
            x, skipped = within_row(left, width)
            at, level = y * width + x, take(light, upper * width + x)
            level = level + down * (take(light, lower * width + x) - level)
            nine = (take(line, x) + take(line, x + 1) + take(line, x + 2)) * (1 / 9) - level
            lit = above(nine, take(limit, at), 1, 0)
            area = area + lit
            if weight:
                excess, share = take(pixels, at) - level - take(darkest, at), weight * (1 - lit)
                for kind, value in enumerate((share * excess, share * excess * excess, share, share * share)):
                    put(sums, kind * size + at, take(sums, kind * size + at) + value, skipped)
                if any_above(lit, 0):
                    put(sums, 4 * size + at, take(sums, 4 * size + at) + lit, skipped)
                    put(sums, 5 * size + at, take(sums, 5 * size + at) + lit * (nine - take(darkest, at)), skipped)
    return int(lane_sum(area))
