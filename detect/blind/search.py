"""The fast Radon transform, and the search of every four-frame track. Arrays are int8 with padded rows."""

from typing import NamedTuple

from detect.blind.plan import WINDOW_FRAMES, Joins, Speed
from detect.compiled import Array, inlined, kernel
from detect.lanes import (
    LANES,
    add,
    at_least,
    filled,
    first_lane,
    larger,
    load,
    peak,
    prefetch,
    scaled,
    smaller,
    store,
    widened,
)

CELL_PX = 16  # one seed for each cell, speed and direction
# The columns of a seed: its centre at `time`, in the coordinates of its image, and the frames first <= f < stop.
SCORE, X, Y, VX, VY, TIME, FIRST, STOP = range(8)
SLOPE = 3  # a cell holds the first three of those, and then this


class SearchRoom(NamedTuple):
    pad: int  # zero columns at each side of a row
    streaks: Array  # [frame, the blocks that one track spans, slope, column]
    cells: Array  # [direction, row, column, what it holds]


@kernel
def double(fines: Array, seq: int, joins: Joins, factors: Array, pad: int, coarses: Array) -> None:
    """One step of a frame's transform: from sums [frame slot, block, slope, column] to those over twice the rows."""
    fine, coarse = fines[seq % len(fines)], coarses[seq % len(coarses)]
    (blocks, slopes, stride), (parts, shifts) = coarse.shape, joins
    block_stride = fine.shape[1] * stride
    for block in range(blocks):
        for slope in range(slopes):
            upper = 2 * block * block_stride + parts[slope] * stride
            a, b = upper + shifts[slope, 0], upper + block_stride + shifts[slope, 1]
            out, factor = (block * slopes + slope) * stride, factors[slope]
            for x in range(pad, stride - pad, LANES):
                store(coarse, out + x, scaled(add(widened(load(fine, a + x)), widened(load(fine, b + x))), factor))


@inlined
def _sum_streaks(segments: Array, start: int, speed: Speed, pad: int, streaks: Array, out: int) -> None:
    """Streaks of every slope whose first segment is in the block at offset `start`."""
    stride = segments.shape[3]
    block_stride, (parts, shifts) = segments.shape[2] * stride, speed.streaks
    count = shifts.shape[1]
    for slope in range(len(parts)):
        row, cap, target = start + parts[slope] * stride, speed.streak_caps[slope], out + slope * stride
        a = row + shifts[slope, 0]
        b = row + block_stride + shifts[slope, min(1, count - 1)]
        c = row + 2 * block_stride + shifts[slope, count - 1]
        ahead = start + (count + 1) * block_stride + (slope >> 1) * stride
        for x in range(pad, stride - pad, LANES):
            prefetch(segments, ahead + x)
            total = load(segments, a + x)
            if count > 1:
                total = add(total, load(segments, b + x))
            if count > 2:
                total = add(total, load(segments, c + x))
            store(streaks, target + x, smaller(total, cap))


@inlined
def _sums(streaks: Array, a: int, b: int, x: int) -> Array:
    return add(load(streaks, a + x), load(streaks, b + x))


@kernel
def search(segments: Array, oldest: int, jogs: Array, speed: Speed, limits: Array, room: SearchRoom) -> None:
    """Keeps the best track of each cell.

    segments: [frame slot, block, slope, column]; `oldest` is the window's first frame.
    jogs: the columns by which the tracks are moved in each frame, over and over.
    """
    (_, blocks, segment_slopes, stride), (pad, streaks, cells) = segments.shape, room
    count, (parts, shifts) = speed.streaks.shifts.shape[1], speed.tracks
    depth, slab = (WINDOW_FRAMES - 1) * count + 1, len(speed.streaks.parts) * stride
    # Smoothing has spread the light over more than a row, so tracks need start only on every second one.
    top_step = 2 if speed.segment_rows == 1 and count > 1 else 1
    for block in range(0, blocks - count + 1, 1 if count % 2 else top_step):
        for frame in range(WINDOW_FRAMES):
            start = ((oldest + frame) % len(segments) * blocks + block) * segment_slopes * stride
            start += jogs[(oldest + frame) % len(jogs)]
            _sum_streaks(segments, start, speed, pad, streaks, (frame * depth + block % depth) * slab)
        top = block - depth + 1
        if top < 0 or top % top_step:
            continue
        y = top * speed.segment_rows + 2 * speed.rows_per_frame - 0.5
        for upwards in range(2):
            first = (3 * upwards * depth + top % depth) * slab
            second = ((1 + upwards) * depth + (top + count) % depth) * slab
            third = ((2 - upwards) * depth + (top + 2 * count) % depth) * slab
            fourth = ((3 - 3 * upwards) * depth + block % depth) * slab
            for pair in range(len(parts)):
                row, limit = parts[pair] * stride, limits[pair]
                b, c = second + row + shifts[pair, 0], third + row + shifts[pair, 1]
                a, d = first + row + shifts[pair, 2], fourth + row + shifts[pair, 3]
                twin_a, twin_d = first + row + shifts[pair, 4], fourth + row + shifts[pair, 5]
                best = filled(load(streaks, a + pad), 0)
                for x in range(pad, stride - pad, LANES):
                    ends = larger(_sums(streaks, a, d, x), _sums(streaks, twin_a, twin_d, x))
                    best = larger(best, add(ends, _sums(streaks, b, c, x)))
                if not at_least(best, limit):
                    continue
                for twin in range(2):
                    for x in range(pad, stride - pad, LANES):
                        ends = _sums(streaks, twin_a if twin else a, twin_d if twin else d, x)
                        sums = add(ends, _sums(streaks, b, c, x))
                        if at_least(sums, limit):
                            total = peak(sums)
                            column, score = x - pad + first_lane(at_least(sums, total)), total / speed.sigmas[pair]
                            cell_y, cell_x = int(y) // CELL_PX, column // CELL_PX
                            if score > cells[upwards, cell_y, cell_x, SCORE]:
                                cells[upwards, cell_y, cell_x, SCORE] = score
                                cells[upwards, cell_y, cell_x, X] = column + speed.centres[pair, twin]
                                cells[upwards, cell_y, cell_x, Y] = y
                                cells[upwards, cell_y, cell_x, SLOPE] = speed.slopes[pair, twin]


@kernel
def take_seeds(cells: Array, rows_per_frame: int, stop: int, seeds: Array, count: int) -> int:
    """Moves the cells' tracks, whose window ends before frame `stop`, to seeds[count:]; returns the new count."""
    for upwards in range(2):
        vy = rows_per_frame * (1 - 2 * upwards)
        for y in range(cells.shape[1]):
            for x in range(cells.shape[2]):
                if cells[upwards, y, x, SCORE] > 0:
                    for column in (SCORE, X, Y):
                        seeds[count, column] = cells[upwards, y, x, column]
                    seeds[count, VX], seeds[count, VY] = cells[upwards, y, x, SLOPE] * vy, vy
                    seeds[count, TIME] = stop - WINDOW_FRAMES / 2
                    seeds[count, FIRST], seeds[count, STOP] = stop - WINDOW_FRAMES, stop
                    cells[upwards, y, x, SCORE] = 0
                    count += 1
    return count
