"""How far a frame's sky stands above the running mean: tile by tile, row by row and column by column."""

from typing import NamedTuple

import numpy as np

from detect.compiled import Array, clip, f32, inlined, kernel
from detect.history import if_free

TILE_PX = 16


class FrameView(NamedTuple):
    """A frame beside the model's mean and variance, and the track that has claimed each pixel."""

    frame: Array
    mean: Array
    variance: Array
    owner: Array


class Sums(NamedTuple):
    """Each has a first axis of two: the sum, and the number of pixels in it."""

    tiles: Array
    rows: Array
    columns: Array


@inlined
def _median_of_three(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@inlined
def between_tiles(pixel: int, tiles: int, tile_px: int) -> tuple[int, int, float]:
    """The two tiles whose centres a pixel lies between, and its share of the way to the second."""
    place = clip((pixel + 0.5) / tile_px - 0.5, 0.0, tiles - 1.0)
    return int(place), min(int(place) + 1, tiles - 1), f32(place - int(place))


@kernel
def excess_sums(view: FrameView, sky_rows: Array, limit: float, out: Sums) -> None:
    """Sums frame - mean - sky, clipped at `limit`, over the free pixels of each tile, row and column.

    A pixel whose own sigma nears the limit, as in a star, counts for less.
    """
    (frame, mean, variance, owner), (height, width), (tiles, rows, columns) = view, view.frame.shape, out
    sums, used, reach = np.zeros(width, f32), np.zeros(width, f32), f32(limit)
    columns[:] = 0
    for tile_y in range(tiles.shape[1]):
        sums[:], used[:] = 0, 0
        for y in range(tile_y * TILE_PX, min((tile_y + 1) * TILE_PX, height)):
            above, below, share = between_tiles(y, len(sky_rows), TILE_PX)
            total = count = f32(0)
            for x in range(width):
                sky = sky_rows[above, x] + share * (sky_rows[below, x] - sky_rows[above, x])
                weight = if_free(owner[y, x]) * min(f32(0.25) * reach * reach / variance[y, x], f32(1))
                excess = weight * clip(f32(frame[y, x]) - mean[y, x] - sky, -reach, reach)
                sums[x] += excess
                used[x] += weight
                total, count = total + excess, count + weight
            rows[0, y], rows[1, y] = total, count
        for x in range(width):
            columns[0, x] += sums[x]
            columns[1, x] += used[x]
        add_up_tiles(sums, tiles[0, tile_y])
        add_up_tiles(used, tiles[1, tile_y])


@inlined
def add_up_tiles(line: Array, out: Array) -> None:
    for tile in range(len(out)):
        part, total = line[tile * TILE_PX : (tile + 1) * TILE_PX], f32(0)
        for x in range(len(part)):
            total += part[x]
        out[tile] = total


@kernel
def broad_part(sums: Array) -> Array:
    """From sums and counts [2, tile row, tile column], the means without the line of tiles that a meteor lights.

    The median of 3 x 3 pooled tiles keeps a slope and drops a line.
    """
    _, rows, columns = sums.shape
    pooled = np.zeros((2, (rows + 1) // 2, (columns + 1) // 2), f32)
    for y in range(rows):
        for x in range(columns):
            pooled[0, y // 2, x // 2] += sums[0, y, x]
            pooled[1, y // 2, x // 2] += sums[1, y, x]
    medians, out = median_of_nine(pooled[0] / (pooled[1] + f32(1))), np.empty((rows, columns), f32)
    for y in range(rows):
        above, below, down = between_tiles(y, len(medians), 2)
        for x in range(columns):
            left, right, share = between_tiles(x, medians.shape[1], 2)
            upper = medians[above, left] + share * (medians[above, right] - medians[above, left])
            lower = medians[below, left] + share * (medians[below, right] - medians[below, left])
            out[y, x] = upper + down * (lower - upper)
    return out


@kernel
def median_of_nine(levels: Array) -> Array:
    rows, columns = levels.shape
    out = np.empty_like(levels)
    for y in range(rows):
        above, below = max(y - 1, 0), min(y + 1, rows - 1)
        for x in range(columns):
            lows, highs = f32(-1e30), f32(1e30)
            first = second = third = f32(0)
            for column in (max(x - 1, 0), x, min(x + 1, columns - 1)):
                a, b, c = levels[above, column], levels[y, column], levels[below, column]
                lows, highs = max(lows, min(a, min(b, c))), min(highs, max(a, max(b, c)))
                first, second, third = second, third, _median_of_three(a, b, c)
            out[y, x] = _median_of_three(lows, _median_of_three(first, second, third), highs)
    return out


@kernel
def spread_along_rows(levels: Array, out: Array) -> None:
    """Interpolates [tile row, tile column] to [tile row, pixel column]."""
    shares, half = (np.arange(TILE_PX).astype(f32) + f32(0.5)) / f32(TILE_PX), TILE_PX // 2
    for y in range(len(levels)):
        out[y, :half], out[y, half:] = levels[y, 0], levels[y, -1]
        for tile in range(levels.shape[1] - 1):
            part, level = out[y, half + tile * TILE_PX :][:TILE_PX], levels[y, tile]
            rise = levels[y, tile + 1] - level
            for x in range(len(part)):
                part[x] = level + shares[x] * rise


@kernel
def line_offsets(sums: Array, variance: float, out: Array) -> float:
    """Each row's or column's own offset, from its sum and count. Returns their variance over that of noise alone."""
    count = sums.shape[1]
    power = 0.0
    for line in range(count):
        low, high = max(line - TILE_PX // 2, 0), min(line + TILE_PX // 2 + 1, count)
        total = pixels = f32(0)
        for near in range(low, high):
            total, pixels = total + sums[0, near], pixels + sums[1, near]
        out[line] = (sums[0, line] - sums[1, line] * total / (pixels + f32(1))) / (sums[1, line] + f32(1))
        power += min(out[line] ** 2 * sums[1, line] / variance, 16.0)
    return power / count
