"""The sky of a stream's first frames, without a meteor that may be in all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from detect.background.equalise import median_of_nine
from detect.background.tiles import spread, tile_quantiles
from detect.compiled import Array, f32, kernel

LEARNING_FRAMES = 32
MAX_LEARNING_FRAMES = 96  # a fireball of 0.2 pixels a frame has moved on by then
_SKY_TILE_PX = 32
_BLOCK_FRAMES = 4
_LIT_SIGMA = 2.5  # of one pixel, which is 7 sigma of the nine that are judged together
_STAR_CHANGE = 0.8  # of a star's light: as far as twinkling and shaking may lift it over its faintest
_LATE_WEIGHT = 0.02  # the stars drift, so later frames matter only where the first ones were lit
_LINGERING_SHARE, _LINGERING_PIXELS = 0.25, 9


@dataclass(frozen=True)
class FirstSky:
    mean: Array
    variance: Array
    lingering_light: bool  # something stayed long enough that it may hide a part of the sky in every frame


def first_sky(frames: Sequence[Array], min_variance: float) -> FirstSky:
    """A meteor only adds light. So each place is judged against its darkest few frames, and its lit ones left out."""
    shape, block = frames[0].shape, min(_BLOCK_FRAMES, max(len(frames) // 4, 1))
    levelled = _levelled(frames)
    blocks = (reduce(np.add, levelled[first : first + block]) for first in range(0, len(frames) - block + 1, block))
    darkest = reduce(np.minimum, (_mean_of_nine(total) for total in blocks)) / f32(block)
    # Frames that are far apart, since a codec repeats its noise from one to the next.
    pairs = list(zip(levelled, levelled[len(frames) // 2 :], strict=False))[:: len(frames) // 16 + 1]
    steps = reduce(np.add, (np.abs(later - earlier) for earlier, later in pairs)) / f32(len(pairs))
    sigma = np.maximum(0.89 * spread(median_of_nine(tile_quantiles(_mean_of_nine(steps), 0.5)), shape), min_variance**0.5)
    starlight = np.maximum(darkest - spread(tile_quantiles(darkest, 0.5), shape), 0)
    limit = darkest + f32(_LIT_SIGMA + 1 / block) * sigma + f32(_STAR_CHANGE) * _highest_around(starlight)
    sums = np.zeros((4, *shape), f32)
    for number, frame in enumerate(levelled):
        _add_unlit(frame, _mean_of_nine(frame), darkest, limit, 1.0 if number < LEARNING_FRAMES else _LATE_WEIGHT, sums)
    weights, total, squares, lit_frames = sums
    excess, count = total / (weights + f32(1e-6)), np.clip(len(frames) - lit_frames, 2, LEARNING_FRAMES)
    variance = np.maximum(squares / (weights + f32(1e-6)) - excess**2, 0) * count / (count - 1)
    lingering = np.count_nonzero(lit_frames[2:] > _LINGERING_SHARE * len(frames)) >= _LINGERING_PIXELS
    return FirstSky(darkest + excess, variance, bool(lingering))


def _levelled(frames: Sequence[Array]) -> list[Array]:
    """Without each frame's own broad light, as from a flare or a change of exposure."""
    levels = np.array([tile_quantiles(frame - frames[0], 0.5, _SKY_TILE_PX) for frame in frames])
    levels -= np.median(levels[:LEARNING_FRAMES], axis=0)
    offsets = (spread(median_of_nine(level), frames[0].shape, _SKY_TILE_PX) for level in levels)
    return [frame - offset for frame, offset in zip(frames, offsets, strict=True)]


def _mean_of_nine(image: Array) -> Array:
    padded = np.pad(image, 1, "edge")
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return np.asarray((rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]) * f32(1 / 9))


def _highest_around(image: Array) -> Array:
    padded = np.pad(image, 1, "edge")
    rows = np.maximum(np.maximum(padded[:-2], padded[1:-1]), padded[2:])
    return np.asarray(np.maximum(np.maximum(rows[:, :-2], rows[:, 1:-1]), rows[:, 2:]))


@kernel
def _add_unlit(frame: Array, smoothed: Array, darkest: Array, limit: Array, weight: float, sums: Array) -> None:
    """Adds to the weights, the excess over `darkest`, its square, and the count of lit frames."""
    for y in range(frame.shape[0]):
        for x in range(frame.shape[1]):
            lit, excess = f32(smoothed[y, x] > limit[y, x]), frame[y, x] - darkest[y, x]
            share = f32(weight) * (f32(1) - lit)
            sums[0, y, x] += share
            sums[1, y, x] += share * excess
            sums[2, y, x] += share * excess * excess
            sums[3, y, x] += lit
