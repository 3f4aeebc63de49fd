"""How far a frame's sky stands above the running mean, tile by tile."""

import numpy as np

from detect.compiled import Array, clip, f32, inlined, kernel

TILE_PX = 32


@inlined
def _median_of_three(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@kernel
def _recentre(frame: Array, mean: Array, top: int, left: int, level: float, limit: float) -> float:
    """Walks one tile's level to its clipped mean, in strides that halve, however far off it starts."""
    bottom, right = min(top + TILE_PX, frame.shape[0]), min(left + TILE_PX, frame.shape[1])
    reach = 32768.0
    while True:
        reach = max(reach / 4, limit)
        total, count = 0.0, 0
        for y in range(top, bottom, 2):
            for x in range(left, right):
                total += clip(frame[y, x] - mean[y, x] - level, -reach, reach)
            count += right - left
        level += total / count
        if reach == limit:
            return level


@kernel
def tile_levels(frame: Array, mean: Array, guess: float, limit: float, levels: Array) -> None:
    """The mean of frame - mean in each tile, with pixels clipped at `limit` around the tile's level."""
    height, width = frame.shape
    columns = np.zeros(width, f32)
    centre, reach = f32(guess), f32(limit)
    for tile_y in range(levels.shape[0]):
        top, bottom = tile_y * TILE_PX, min((tile_y + 1) * TILE_PX, height)
        columns[:] = 0
        for y in range(top, bottom):
            for x in range(width):
                columns[x] += clip(f32(frame[y, x]) - mean[y, x] - centre, -reach, reach)
        for tile_x in range(levels.shape[1]):
            left, right = tile_x * TILE_PX, min((tile_x + 1) * TILE_PX, width)
            total = 0.0
            for x in range(left, right):
                total += columns[x]
            excess = total / ((right - left) * (bottom - top))
            level = guess + excess
            levels[tile_y, tile_x] = (
                level if abs(excess) < limit / 4 else _recentre(frame, mean, top, left, level, limit)
            )


@kernel
def without_streaks(levels: Array, out: Array) -> None:
    """The median of 3 x 3 tiles, which keeps a slope and drops the line of tiles that a meteor lights."""
    rows, columns = levels.shape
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


@inlined
def between_tiles(pixel: int, tiles: int) -> tuple[int, int, float]:
    """The two tiles whose centres a pixel lies between, and its share of the way to the second."""
    place = clip((pixel + 0.5) / TILE_PX - 0.5, 0.0, tiles - 1.0)
    return int(place), min(int(place) + 1, tiles - 1), f32(place - int(place))


@kernel
def spread_along_rows(levels: Array, out: Array) -> None:
    """Interpolates [tile row, tile column] to [tile row, pixel column]."""
    for x in range(out.shape[1]):
        left, right, share = between_tiles(x, levels.shape[1])
        for y in range(levels.shape[0]):
            out[y, x] = levels[y, left] + share * (levels[y, right] - levels[y, left])
