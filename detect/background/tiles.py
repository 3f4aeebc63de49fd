"""From an image to one number a tile, and back."""

from functools import cache

import numpy as np

from detect.background.equalise import TILE_PX
from detect.compiled import Array


def tile_quantiles(image: Array, share: float, tile_px: int = TILE_PX) -> Array:
    """Of 8 x 8 pixels in each tile; those of a dither's pattern or a codec's block edges are not favoured."""
    rows, columns = (_samples(side, tile_px) for side in image.shape)
    tiles = image[rows][:, columns].reshape(len(rows) // 8, 8, -1, 8).transpose(0, 2, 1, 3)
    return np.sort(tiles.reshape(*tiles.shape[:2], 64), axis=2)[..., round(63 * share)].astype(np.float32)


def spread(tiles: Array, shape: tuple[int, ...], tile_px: int = TILE_PX) -> Array:
    """Interpolated to every pixel."""
    (left, right, across), (above, below, down) = _between(shape[1], tile_px), _between(shape[0], tile_px)
    rows = tiles.take(left, axis=1) * (1 - across) + tiles.take(right, axis=1) * across
    upper, lower = rows.take(above, axis=0), rows.take(below, axis=0)
    upper *= 1 - down[:, None]  # in place, as fresh memory of a frame's size costs more than the sums
    lower *= down[:, None]
    return np.add(upper, lower, out=upper)


@cache
def _samples(side: int, tile_px: int) -> Array:
    starts = np.minimum(np.arange(0, side, tile_px), max(side - tile_px, 0))
    return np.asarray(starts[:, None] + np.linspace(1, min(tile_px, side) - 1.5, 8).round().astype(int)).ravel()


@cache
def _between(side: int, tile_px: int) -> tuple[Array, Array, Array]:
    last = (side - 1) // tile_px
    places = np.clip((np.arange(side) + 0.5) / tile_px - 0.5, 0, last)
    return places.astype(int), np.minimum(places.astype(int) + 1, last), (places % 1).astype(np.float32)
