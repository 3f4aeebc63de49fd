"""From an image to one number a tile, and back."""

from functools import cache

import numpy as np

from kernels.arrays import F32_2D
from kernels.decorators import Array, clip, f32, inlined, kernel
from kernels.float_lanes import FLOATS

TILE_PX = FLOATS  # 16, and so a tile's row is one vector


@inlined
def between_tiles(pixel: int, tiles: int, tile_px: int) -> tuple[int, int, float]:
    """The two tiles whose centres a pixel lies between, and its share of the way to the second."""
    place = clip((pixel + 0.5) / tile_px - 0.5, 0.0, tiles - 1.0)
    return int(place), min(int(place) + 1, tiles - 1), f32(place - int(place))


def tile_samples(image: Array, tile_px: int = TILE_PX) -> Array:
    """8 x 8 pixels of each tile, on the last axis, which favour neither a dither's pattern nor a codec's edges."""
    rows, columns = (_samples(side, tile_px) for side in image.shape)
    tiles = image.take(rows, 0).take(columns, 1).reshape(len(rows) // 8, 8, -1, 8).transpose(0, 2, 1, 3)
    return tiles.astype(f32, order="C").reshape(*tiles.shape[:2], 64)


def quantiles_of(samples: Array, share: float) -> Array:
    return np.sort(samples)[..., round(63 * share)].copy()


def tile_quantiles(image: Array, share: float, tile_px: int = TILE_PX) -> Array:
    return quantiles_of(tile_samples(image, tile_px), share)


def spread_across(tiles: Array, width: int, tile_px: int) -> Array:
    """Interpolated to [tile row, pixel column]."""
    left, right, across = _between(width, tile_px)
    return np.asarray(tiles.take(left, axis=1) * (1 - across) + tiles.take(right, axis=1) * across, f32)


def spread(tiles: Array, shape: tuple[int, ...], tile_px: int = TILE_PX) -> Array:
    """Interpolated to every pixel."""
    _spread_down(spread_across(tiles, shape[1], tile_px), tile_px, out := np.empty(shape, f32))
    return out


@kernel
def _spread_down(rows: F32_2D, tile_px: int, out: F32_2D) -> None:
    for y in range(out.shape[0]):
        above, below, share = between_tiles(y, len(rows), tile_px)
        for x in range(out.shape[1]):
            out[y, x] = rows[above, x] + share * (rows[below, x] - rows[above, x])


@cache
def _samples(side: int, tile_px: int) -> Array:
    starts = np.minimum(np.arange(0, side, tile_px), max(side - tile_px, 0))
    return np.asarray(starts[:, None] + np.linspace(1, min(tile_px, side) - 1.5, 8).round().astype(int)).ravel()


@cache
def _between(side: int, tile_px: int) -> tuple[Array, Array, Array]:
    last = (side - 1) // tile_px
    places = np.clip((np.arange(side) + 0.5) / tile_px - 0.5, 0, last)
    return places.astype(int), np.minimum(places.astype(int) + 1, last), (places % 1).astype(np.float32)
