"""The sky of a stream's first frames, without a meteor that may be in all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from detect.background.equalise import median_of_nine
from detect.model.tiles import spread, tile_quantiles
from kernels.allocation import new_array
from kernels.arrays import F32_2D, F32_3D, U8_2D
from kernels.decorators import Array, f32, kernel

MIN_LEARNING_FRAMES, LEARNING_FRAMES = 4, 32
MAX_LEARNING_FRAMES = 96  # a fireball of 0.2 pixels a frame has moved on by then
_SKY_TILE_PX = 32
_BLOCK_FRAMES = 4
_LIT_SIGMA = 2.5  # of one pixel, which is 7 sigma of the nine that are judged together
_STAR_CHANGE = 0.8  # of a star's light: as far as twinkling and shaking may lift it over its faintest
# The stars drift, so later frames matter only where the chosen ones were lit. A flooded frame matters still less.
_LATE_WEIGHT, _FLOODED_WEIGHT = 0.02, 0.001
_FLOODED_SHARE = 0.001  # of the pixels; a fireball that lights so many has a halo over many more
_LINGERING_SHARE, _LINGERING_PIXELS = 0.25, 9
_PAIRS, _PAIR_LAG_FRAMES = 12, 8  # a codec repeats its noise from one frame to the next
_RESTLESS_RATIO = 2.5  # a tile whose sigma is so many times the usual one may hold a fireball


@dataclass(frozen=True)
class FirstSky:
    mean: Array
    variance: Array
    chosen: list[int]  # the frames that it rests on
    lingering_light: bool  # something stayed long enough that it may hide a part of the sky in every frame


def first_sky(frames: Sequence[Array], min_variance: float) -> FirstSky:
    """A meteor only adds light. So each place is judged against its darkest few frames, and its lit ones left out."""
    shape = frames[0].shape
    # Each frame's own broad light, as from a flare or a change of exposure.
    levels = np.array([median_of_nine(tile_quantiles(frame - frames[0], 0.5, _SKY_TILE_PX)) for frame in frames])
    levelled = np.empty((len(frames), *shape), f32)  # in one piece, which gets huge pages
    for frame, level, out in zip(frames, levels, levelled, strict=True):
        np.subtract(frame, spread(level, shape, _SKY_TILE_PX), out=out)
    sigmas = _tile_sigmas(levelled).clip(min_variance**0.5)
    darkest, limit = _darkest_and_limit(levelled, spread(sigmas, shape))
    lit = [mean_of_nine(frame) > limit for frame in levelled]
    areas = np.array([np.count_nonzero(each) for each in lit])
    flooded = areas > 2 * np.sort(areas)[len(areas) // 8] + _FLOODED_SHARE * darkest.size
    chosen, sums = np.flatnonzero(~flooded)[:LEARNING_FRAMES].tolist(), np.zeros((5, *shape), f32)
    for number, frame in enumerate(levelled):
        weight = 1.0 if number in chosen else _FLOODED_WEIGHT if flooded[number] else _LATE_WEIGHT
        _add_unlit(frame, lit[number].view(np.uint8), darkest, weight, sums)
    weights, total, squares, lit_frames, squared_weights = sums
    excess, count = total / (weights + f32(1e-9)), np.maximum(weights**2 / (squared_weights + f32(1e-12)), 2)
    variance = np.maximum(squares / (weights + f32(1e-9)) - excess**2, 0) * count / (count - 1)
    mean = darkest + excess + spread(np.median(levels[chosen], axis=0), shape, _SKY_TILE_PX)
    lingering = np.count_nonzero(lit_frames[2:] > _LINGERING_SHARE * len(frames)) >= _LINGERING_PIXELS
    return FirstSky(mean, variance, chosen, bool(lingering or sigmas.max() > _RESTLESS_RATIO * np.median(sigmas)))


def _tile_sigmas(frames: Array) -> Array:
    """Of a pixel, from each tile's quieter frames."""
    pairs = list(zip(frames, frames[min(_PAIR_LAG_FRAMES, len(frames) // 2) :], strict=False))
    steps = (mean_of_nine(np.abs(later - earlier)) for earlier, later in pairs[:: len(pairs) // _PAIRS + 1])
    return np.asarray(0.95 * np.quantile([tile_quantiles(step, 0.5) for step in steps], 0.3, axis=0), f32)


def _darkest_and_limit(frames: Array, sigma: Array) -> tuple[Array, Array]:
    """Of the mean of nine pixels: its lowest over a few frames, and the level above which it is lit."""
    shape, block = frames[0].shape, min(_BLOCK_FRAMES, max(len(frames) // 4, 1))
    blocks = (reduce(np.add, frames[first : first + block]) for first in range(0, len(frames) - block + 1, block))
    darkest = reduce(np.minimum, (mean_of_nine(total) for total in blocks)) / f32(block)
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
def _add_unlit(frame: F32_2D, lit: U8_2D, darkest: F32_2D, weight: float, sums: F32_3D) -> None:
    weights, total, squares, lit_frames, squared_weights = sums[0], sums[1], sums[2], sums[3], sums[4]
    for y in range(frame.shape[0]):
        for x in range(frame.shape[1]):
            excess, share = frame[y, x] - darkest[y, x], f32(weight) * (f32(1) - f32(lit[y, x]))
            weights[y, x] += share
            total[y, x] += share * excess
            squares[y, x] += share * excess * excess
            lit_frames[y, x] += f32(lit[y, x])
            squared_weights[y, x] += share * share
