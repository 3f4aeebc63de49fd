"""How far a frame's sky stands above the running mean: tile by tile, row by row and column by column."""

from typing import NamedTuple

from detect.model.sky_maps import FrameView, ask_for_counts, counts_at
from detect.model.tiles import TILE_PX, between_tiles
from kernels.allocation import new_array, new_zeros
from kernels.arrays import F32_1D, F32_2D, F32_3D
from kernels.crew import Band
from kernels.decorators import Array, clip, f32, inlined, inlined_owner, kernel
from kernels.float_lanes import FLOATS, lane_sum, put, take
from kernels.lanes import prefetch


class Sums(NamedTuple):
    """Each has a first axis of two: the sum, and the number of pixels in it. Columns are [2, tile row, column]."""

    tiles: F32_3D
    rows: F32_2D
    columns: F32_3D


@inlined
def _median_of_three(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@kernel
def excess_sums(
    view: FrameView, sky_rows: F32_2D, limit: float, rows_taken: tuple[int, int], out: Sums, band: Band
) -> None:
    """Sums frame - mean - sky, clipped at `limit`, over the free pixels of each tile, row and column.

    `rows_taken` is the first row of a tile and the step to the next. A pixel whose own sigma nears the limit, as in a
    star, counts for less.
    """
    (_, mean, variance, owner, _), width, (tiles, rows, columns) = view, view.mean.shape[1], out
    sums, used, line, weights, reach = new_line(width), new_line(width), new_line(width), new_line(width), f32(limit)
    for top in range(band[0], band[1], TILE_PX):
        bottom = min(top + TILE_PX, band[1])
        for y in range(top, bottom):
            rows[0, y] = rows[1, y] = 0
        for y in range(top + rows_taken[0], bottom, rows_taken[1]):
            upper, lower, share = between_tiles(y, len(sky_rows), TILE_PX)
            for left in range(0, width, FLOATS):
                x = min(left, width - FLOATS)
                at, sky = y * width + x, take(sky_rows, upper * width + x)
                below = at + rows_taken[1] * width
                ask_for_counts(view, below), prefetch(mean, below), prefetch(variance, below), prefetch(owner, below)
                sky = sky + share * (take(sky_rows, lower * width + x) - sky)
                weight = max(1 - take(owner, at), 0) * min(f32(0.25) * reach * reach / take(variance, at), 1)
                put(line, x, weight * clip(counts_at(view, at) - take(mean, at) - sky, -reach, reach), 0)
                put(weights, x, weight, 0)
            for x in range(0, len(line), FLOATS):
                put(sums, x, take(sums, x) + take(line, x), 0)
                put(used, x, take(used, x) + take(weights, x), 0)
            rows[0, y], rows[1, y] = line_sum(line), line_sum(weights)
        for x in range(width):
            columns[0, top // TILE_PX, x], columns[1, top // TILE_PX, x] = sums[x], used[x]
        move_to_tiles(sums, tiles, 0, top // TILE_PX)
        move_to_tiles(used, tiles, 1, top // TILE_PX)


@inlined
def line_sum(line: Array) -> float:
    total = take(line, 0)
    for x in range(FLOATS, len(line), FLOATS):
        total = total + take(line, x)
    return lane_sum(total)


@inlined_owner
def new_line(width: int) -> Array:
    """Zeros for a row of whole tiles."""
    return new_zeros((width + TILE_PX - 1) // TILE_PX * TILE_PX, f32)


@inlined
def move_to_tiles(line: Array, sums: Array, kind: int, tile_row: int) -> None:
    """Adds up a line into sums [kind, tile row, tile column], and empties it."""
    for tile in range(sums.shape[2]):
        sums[kind, tile_row, tile] = lane_sum(take(line, tile * TILE_PX))
    for x in range(len(line)):
        line[x] = 0


@kernel
def broad_part(sums: F32_3D) -> Array:
    """From sums and counts [2, tile row, tile column], the means without the line of tiles that a meteor lights.

    The median of 3 x 3 pooled tiles keeps a slope and drops a line.
    """
    _, rows, columns = sums.shape
    pooled = new_zeros((2, (rows + 1) // 2, (columns + 1) // 2), f32)
    for y in range(rows):
        for x in range(columns):
            pooled[0, y // 2, x // 2] += sums[0, y, x]
            pooled[1, y // 2, x // 2] += sums[1, y, x]
    means = new_array(pooled.shape[1:], f32)
    for y in range(means.shape[0]):
        for x in range(means.shape[1]):
            means[y, x] = pooled[0, y, x] / (pooled[1, y, x] + f32(1))
    medians, out = median_of_nine(means), new_array((rows, columns), f32)
    for y in range(rows):
        above, below, down = between_tiles(y, len(medians), 2)
        for x in range(columns):
            left, right, share = between_tiles(x, medians.shape[1], 2)
            upper = medians[above, left] + share * (medians[above, right] - medians[above, left])
            lower = medians[below, left] + share * (medians[below, right] - medians[below, left])
            out[y, x] = upper + down * (lower - upper)
    return out


@kernel
def median_of_nine(levels: F32_2D) -> Array:
    rows, columns = levels.shape
    out = new_array((rows, columns), f32)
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
def spread_along_rows(levels: F32_2D, out: F32_2D) -> None:
    """Interpolates [tile row, tile column] to [tile row, pixel column]."""
    (rows, tiles), width = levels.shape, out.shape[1]
    line, shares = new_array((tiles + 1) * TILE_PX, f32), new_array(TILE_PX, f32)
    for x in range(TILE_PX):
        shares[x] = (x + 0.5) / TILE_PX
    for y in range(rows):
        for tile in range(tiles + 1):  # the line begins half a tile before the row
            before, after = levels[y, max(tile - 1, 0)], levels[y, min(tile, tiles - 1)]
            put(line, tile * TILE_PX, before + take(shares, 0) * (after - before), 0)
        for left in range(0, width, FLOATS):
            x = min(left, width - FLOATS)
            put(out, y * width + x, take(line, x + TILE_PX // 2), 0)


@kernel
def line_offsets(sums: F32_2D, variance: float, out: F32_1D) -> float:
    """Each row's or column's own offset, from its sum and count. Returns their variance over that of noise alone."""
    count, reach = sums.shape[1], TILE_PX // 2
    power = total = pixels = 0.0  # the last two, of the lines within reach
    taken = 0
    for line in range(-reach, count):
        if line + reach < count:
            total, pixels = total + sums[0, line + reach], pixels + sums[1, line + reach]
        if line > reach:
            total, pixels = total - sums[0, line - reach - 1], pixels - sums[1, line - reach - 1]
        if line >= 0:
            out[line] = (sums[0, line] - sums[1, line] * total / (pixels + 1)) / (sums[1, line] + 1)
            power, taken = power + min(out[line] ** 2 * sums[1, line] / variance, 16.0), taken + (sums[1, line] > 0)
    return power / max(taken, 1)
