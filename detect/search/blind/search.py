"""The fast Radon transform, and the search of every four-frame track. Arrays are int8 with padded rows.

A window's transform is made anew for each family of speeds, which costs less than fetching a stored one from memory.
Each slope of a level comes from one slope of the level below. So they are made depth first, one at a time, and each is
searched while the cache holds it.
"""

from typing import Any, NamedTuple

import numpy as np

from detect.search.blind.plan import LEVELS, SPEEDS, WINDOW_FRAMES
from kernels.allocation import new_zeros
from kernels.arrays import F64_1D, F64_3D, I8_1D, I8_3D, I64_2D
from kernels.crew import Band
from kernels.decorators import Array, inlined, inlined_owner, kernel
from kernels.lanes import (
    LANES,
    add,
    at_least,
    filled,
    first_lane,
    larger,
    load,
    mean,
    peak,
    prefetch,
    smaller,
    store,
    subtract,
    widened,
)

CELL_PX = 16  # one seed for each cell, speed and direction
# The columns of a seed: its centre at `time`, in the coordinates of its image, and the frames first <= f < stop.
SCORE, X, Y, VX, VY, TIME, FIRST, STOP = range(8)
_AHEAD_ROWS = 6
_RING_ROWS = 40  # of streaks, for all four frames


class SearchWindow(NamedTuple):
    """Four frames of images [frame slot, row, column], with `pad` zero columns at each side."""

    images: I8_3D
    first: int
    pad: int
    seed_sigmas: F64_1D  # for each kind of track that is sought
    kinds: I64_2D  # each one's sign, which is -1 for dark tracks, and its jog in each frame, in columns


class Workspace(NamedTuple):
    """What one band's search writes to."""

    levels: I8_1D  # one slope of each, which together are as large as the window
    seeds: F64_3D  # [kind, seed, column]


class _Segments(NamedTuple):
    """One slope of one level of a band's transform. Each frame's [block, column] begins at its start."""

    sums: I8_1D
    starts: tuple[int, int, int, int]
    blocks: int
    stride: int
    pad: int


class _Sowing(NamedTuple):
    """For one kind of track at one speed."""

    sought: int
    streaks: Array
    cells: Array  # the number of each one's seed, from 1
    seeds: Array
    found: int


@kernel
def search_band(window: SearchWindow, levels: LEVELS, speeds: SPEEDS, band: Band, out: Workspace) -> Array:
    """Seeds the tracks whose top lies in the band, and returns the number of each kind. Speeds come slowest first."""
    (_, height, stride), (top, bottom), highest = window.images.shape, band, speeds[-1].level
    rows, found = (
        min(bottom + _reach_rows(speeds[-1].rows_per_frame), height) - top,
        new_zeros(len(window.kinds), np.int64),
    )
    cells = new_zeros((len(found), len(speeds), 2 * (bottom - top) * stride // CELL_PX**2), np.int32)
    streaks, slopes, made = (
        new_zeros(_RING_ROWS * stride, np.int8),
        new_zeros(highest + 1, np.int64),
        new_zeros(highest + 1, np.int64),
    )
    made[:] = -1
    for leaf in range(levels[highest - 1].slopes if highest else 1):
        slopes[highest] = leaf
        for level in range(highest, 0, -1):
            slopes[level - 1] = levels[level - 1].parts[slopes[level]]
        for level in range(highest + 1):
            if made[level] == slopes[level]:
                continue
            made[level], segments = slopes[level], _segments(window, out.levels, top, rows, level)
            if level:
                _double(_segments(window, out.levels, top, rows, level - 1), levels[level - 1], made[level], segments)
            for index in range(len(speeds)):
                for kind in range(len(found) * (speeds[index].level == level)):
                    sowing = _Sowing(kind, streaks, cells[kind, index], out.seeds[kind], found[kind])
                    found[kind] = _search(segments, made[level], speeds[index], window, band, sowing)
    return found


@inlined
def _reach_rows(rows_per_frame: int) -> int:
    """Below a band, that its tracks may span."""
    return (WINDOW_FRAMES * rows_per_frame + 31) // 32 * 32


@inlined_owner
def _segments(window: SearchWindow, room: Array, top: int, rows: int, level: int) -> _Segments:
    (slots, height, stride), first, blocks = window.images.shape, window.first, rows >> level
    if level:
        at, size = WINDOW_FRAMES * (rows - 2 * blocks) * stride, blocks * stride
        return _Segments(room, (at, at + size, at + 2 * size, at + 3 * size), blocks, stride, window.pad)
    at, size = top * stride, height * stride
    a, b, c, d = first % slots, (first + 1) % slots, (first + 2) % slots, (first + 3) % slots
    starts = at + a * size, at + b * size, at + c * size, at + d * size
    return _Segments(window.images.reshape(-1), starts, blocks, stride, window.pad)


@inlined
def _double(fine: _Segments, level: Any, slope: int, coarse: _Segments) -> None:
    """One step of the transform: sums over twice the rows."""
    (sums, fine_starts, _, stride, pad), (out, starts, blocks, _, _) = fine, coarse
    halves, upper, lower = level.halved[slope], level.shifts[slope, 0], stride + level.shifts[slope, 1]
    zeros = filled(load(out, 0), 0)
    for frame in range(WINDOW_FRAMES):
        for block in range(blocks):
            source, row = fine_starts[frame] + 2 * block * stride, starts[frame] + block * stride
            for x in range(0, pad, LANES):
                store(out, row + x, zeros)
                store(out, row + stride - pad + x, zeros)
            for x in range(pad, stride - pad, LANES):
                a, b = load(sums, source + upper + x), load(sums, source + lower + x)
                store(out, row + x, mean(a, b) if halves else add(a, b))


@inlined
def _sums(rows: Array, a: int, b: int, x: int) -> Array:
    return add(load(rows, a + x), load(rows, b + x))


@inlined
def _add_up_streaks(segments: _Segments, row: int, parts: tuple[int, int, int, int], limits: Any, out: Any) -> None:
    """`parts` is the number of segments and their offsets; `out` is an array and a row.

    `limits` is the sign, the cap, and whether the rows have left the cache.
    """
    (sums, _, _, stride, pad), (count, one, two, three), (sign, cap, is_cold), (streaks, at) = (
        segments,
        parts,
        limits,
        out,
    )
    for x in range(pad, stride - pad, LANES):
        total = load(sums, row + one + x)
        if is_cold:
            prefetch(sums, row + x + _AHEAD_ROWS * stride), prefetch(sums, row + x + (_AHEAD_ROWS + 1) * stride)
        if count > 1:
            total = add(total, load(sums, row + two + x))
        if count > 2:
            total = add(total, load(sums, row + three + x))
        if sign < 0:
            total = subtract(filled(total, 0), total)
        store(streaks, at + x, smaller(total, cap))


@inlined
def _search(segments: _Segments, part: int, speed: Any, window: SearchWindow, band: Band, sowing: _Sowing) -> int:
    """The best track of each cell and direction, as a seed, where it exceeds the window's sigma.

    It takes the streaks that are made of segments of the slope `part`, and returns the number of seeds so far.

    One slope is taken at a time, so that the few rows of streaks that its tracks span stay in the first cache.
    """
    (_, starts, blocks, stride, pad), (sought, streaks, cells, seeds, found) = segments, sowing
    count, step, kind, seed_sigma = speed.segments, speed.step, window.kinds[sought], window.seed_sigmas[sought]
    track_rows, stop, oldest = step << speed.level, stride - pad, window.first
    tracks = min((blocks - WINDOW_FRAMES * count - speed.upwards) // step + 1, (band[1] - band[0]) // track_rows)
    # Each frame's streaks lie in a ring of rows. Tracks that fly downwards take frame f's `lag` rows on.
    lag_1, lag_2, lag_3 = count // step, 2 * count // step, 3 * count // step
    up_0, up_1, up_2 = (
        (speed.upwards + 3 * count) // step,
        (speed.upwards + 2 * count) // step,
        (speed.upwards + count) // step,
    )
    outer, inner = (15 if up_0 > 7 else 7 if up_0 > 3 else 3), (3 if max(up_1 - lag_1, lag_2 - up_2) > 1 else 1)
    ring_1, ring_2, ring_3 = (outer + 1) * stride, (outer + inner + 2) * stride, (outer + 2 * inner + 3) * stride
    columns, is_cold = (stop - pad) // CELL_PX, speed.level == 0 and sought == 0
    row_0, row_1 = starts[0] + kind[1], starts[1] + kind[2] + count % step * stride
    row_2, row_3 = starts[2] + kind[3] + 2 * count % step * stride, starts[3] + kind[4] + 3 * count % step * stride
    for slope in range(speed.slopes):
        if speed.parts[slope] != part or speed.first_pairs[slope] == speed.first_pairs[slope + 1]:
            continue
        shifts, limits = speed.shifts[slope], (kind[0], speed.caps[slope], is_cold)
        parts = count, shifts[0], stride + shifts[1], 2 * stride + shifts[2]
        for track in range(-up_0, tracks if tracks > 0 else -up_0):
            for row, number, ring, mask in (
                (row_0, track + up_0, 0, outer),
                (row_3, track + lag_3, ring_3, outer),
                (row_1, track + up_1, ring_1, inner),
                (row_2, track + lag_2, ring_2, inner),
            ):
                if number >= 0:
                    out = streaks, ring + (number & mask) * stride
                    _add_up_streaks(segments, row + step * number * stride, parts, limits, out)
            for upwards in range(2 * (track >= 0)):
                # The streaks from the top down, which for a track that flies upwards begin with the last frame's.
                if upwards:
                    a, b = ring_3 + (track & outer) * stride, ring_2 + (track + up_2 & inner) * stride
                    c, d = ring_1 + (track + up_1 & inner) * stride, (track + up_0 & outer) * stride
                else:
                    a, b = (track & outer) * stride, ring_1 + (track + lag_1 & inner) * stride
                    c, d = ring_2 + (track + lag_2 & inner) * stride, ring_3 + (track + lag_3 & outer) * stride
                for pair in range(speed.first_pairs[slope], speed.first_pairs[slope + 1]):
                    moves = speed.track_shifts[pair]
                    second, third = b + moves[0], c + moves[1]
                    ends = a + moves[2], d + moves[3], a + moves[4], d + moves[5]
                    best, limit = filled(load(streaks, 0), 0), int(seed_sigma * speed.sigmas[pair]) + 1
                    for x in range(pad, stop, LANES):
                        twins = larger(_sums(streaks, ends[0], ends[1], x), _sums(streaks, ends[2], ends[3], x))
                        best = larger(best, add(twins, _sums(streaks, second, third, x)))
                    if not at_least(best, min(limit, 127)):
                        continue
                    top = track * track_rows
                    y = band[0] + top + (upwards * speed.upwards << speed.level) + 2 * speed.rows_per_frame - 0.5
                    vy = float(speed.rows_per_frame * (1 - 2 * upwards))
                    for twin in range(2):
                        for x in range(pad, stop, LANES):
                            sums = widened(_sums(streaks, ends[2 * twin], ends[2 * twin + 1], x))
                            sums = add(sums, widened(_sums(streaks, second, third, x)))
                            if not at_least(sums, limit):
                                continue
                            highest = peak(sums)
                            column, score = x - pad + first_lane(at_least(sums, highest)), highest / speed.sigmas[pair]
                            cell = 2 * (top // CELL_PX * columns + column // CELL_PX) + upwards
                            if not cells[cell]:
                                seeds[found, SCORE] = 0
                                found += 1
                                cells[cell] = found
                            seed = cells[cell] - 1
                            if score > seeds[seed, SCORE]:
                                seeds[seed, SCORE], seeds[seed, TIME] = score, oldest + WINDOW_FRAMES / 2
                                seeds[seed, X], seeds[seed, Y] = column + speed.centres[pair, twin], y
                                seeds[seed, VX], seeds[seed, VY] = speed.track_slopes[pair, twin] * vy, vy
                                seeds[seed, FIRST], seeds[seed, STOP] = oldest, oldest + WINDOW_FRAMES
    return found
