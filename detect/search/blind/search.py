"""The search of every four-frame track, on the transform of their window.

A window's transform is made anew for each family of speeds, which costs less than fetching a stored one from memory.
Each slope of a level comes from one slope of the level below. So they are made depth first, one at a time, and each is
searched while the cache holds it.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from detect.search.blind.plan import LEVELS, SPEEDS, WINDOW_FRAMES
from detect.search.blind.transform import SearchWindow, Segments, double, segments_of
from kernels.allocation import new_zeros
from kernels.arrays import F64_3D, I8_1D
from kernels.crew import Band
from kernels.decorators import Array, inlined, kernel
from kernels.lanes import (
    LANES,
    add,
    at_least,
    filled,
    first_lane,
    larger,
    load,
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


class Sought(IntEnum):
    """Meteors, or one of the two kinds of track that only noise makes."""

    BRIGHT = 0
    ZIGZAG = 1  # decoys, which jump aside in every frame
    DARK = 2  # straight tracks in the frames mirrored about the sky


_BRIGHT, _ZIGZAG, _DARK = map(int, Sought)
_KINDS = len(Sought)


class Workspace(NamedTuple):
    """What one band's search writes to."""

    levels: I8_1D  # one slope of each, which together are as large as the window
    seeds: F64_3D  # [kind, seed, column]


class _Sowing(NamedTuple):
    """At one speed. All but `streaks` have a first axis for each `Sought`."""

    streaks: Array
    limits: Array  # that the sum of each pair of tracks must reach
    cells: Array  # the number of each one's seed, from 1
    seeds: Array
    found: Array


class _TwinPlaces(NamedTuple):
    """Where in the streaks those of two tracks lie: their middle two, and each one's first and last."""

    second: int
    third: int
    ends: tuple[int, int, int, int]


class _Find(NamedTuple):
    """A pair of tracks that reaches its limit somewhere along the row `top` of a band."""

    kind: int
    pair: int
    top: int
    upwards: int


@kernel
def search_band(window: SearchWindow, levels: LEVELS, speeds: SPEEDS, band: Band, out: Workspace) -> Array:
    """Seeds the tracks whose top lies in the band, and returns the number of each kind. Speeds come slowest first."""
    (_, height, stride), (top, bottom), highest = window.images.shape, band, speeds[-1].level
    rows = min(bottom + _reach_rows(speeds[-1].rows_per_frame), height) - top
    cells = new_zeros((len(speeds), _KINDS, 2 * (bottom - top) * stride // CELL_PX**2), np.int32)
    limits = new_zeros((len(speeds), _KINDS, speeds[0].sigmas.shape[0]), np.int64)
    for index in range(len(speeds)):
        for kind in range(_KINDS):
            for pair in range(speeds[index].first_pairs[speeds[index].slopes]):
                limits[index, kind, pair] = int(window.seed_sigmas[kind] * speeds[index].sigmas[pair]) + 1
    streaks, found = new_zeros(_RING_ROWS * stride, np.int8), new_zeros(_KINDS, np.int64)
    slopes, made = new_zeros(highest + 1, np.int64), new_zeros(highest + 1, np.int64)
    made[:] = -1
    for leaf in range(levels[highest - 1].slopes if highest else 1):
        slopes[highest] = leaf
        for level in range(highest, 0, -1):
            slopes[level - 1] = levels[level - 1].parts[slopes[level]]
        for level in range(highest + 1):
            if made[level] == slopes[level]:
                continue
            made[level], segments = slopes[level], segments_of(window, out.levels, top, rows, level)
            if level:
                double(segments_of(window, out.levels, top, rows, level - 1), levels[level - 1], made[level], segments)
            for index in range(len(speeds)):
                if speeds[index].level == level:
                    sowing = _Sowing(streaks, limits[index], cells[index], out.seeds, found)
                    _search(segments, made[level], speeds[index], window, band, sowing)
    return found


@inlined
def _reach_rows(rows_per_frame: int) -> int:
    """Below a band, that its tracks may span."""
    return (WINDOW_FRAMES * rows_per_frame + 31) // 32 * 32


@inlined
def _sums(rows: Array, a: int, b: int, x: int) -> Array:
    return add(load(rows, a + x), load(rows, b + x))


@inlined
def _add_up_streaks(segments: Segments, row: int, parts: tuple[int, int, int, int], cap: int, out: Any) -> None:
    """`parts` is the number of segments and their offsets; `out` is an array and a row."""
    (sums, _, _, stride, pad), (count, one, two, three), (streaks, at) = segments, parts, out
    for x in range(pad, stride - pad, LANES):
        total = load(sums, row + one + x)
        if count > 1:
            total = add(total, load(sums, row + two + x))
        if count > 2:
            total = add(total, load(sums, row + three + x))
        store(streaks, at + x, larger(smaller(total, cap), -cap))


@inlined
def _places(rows: tuple[int, int, int, int], moves: Array) -> _TwinPlaces:
    a, b, c, d = rows
    return _TwinPlaces(b + moves[0], c + moves[1], (a + moves[2], d + moves[3], a + moves[4], d + moves[5]))


@inlined
def _extremes(streaks: Array, pair: _TwinPlaces, columns: tuple[int, int]) -> tuple[Array, Array]:
    """Each lane's highest and lowest sum along a row. The compiler drops the one that a caller does not use."""
    (second, third, ends), zeros = pair, filled(load(streaks, 0), 0)
    highest = lowest = zeros
    for x in range(columns[0], columns[1], LANES):
        middle = _sums(streaks, second, third, x)
        one, other = _sums(streaks, ends[0], ends[1], x), _sums(streaks, ends[2], ends[3], x)
        highest, lowest = (
            larger(highest, add(larger(one, other), middle)),
            smaller(lowest, add(smaller(one, other), middle)),
        )
    return highest, subtract(zeros, lowest)


@inlined
def _reaches(sums: Array, limit: int) -> bool:
    return at_least(sums, min(limit, 127)) != 0


@inlined
def _search(segments: Segments, part: int, speed: Any, window: SearchWindow, band: Band, sowing: _Sowing) -> None:
    """Sows the tracks whose streaks are made of segments of the slope `part`. All kinds share those streaks.

    One slope is taken at a time, so that the few rows of streaks that its tracks span stay in the first cache.
    """
    (sums, starts, blocks, stride, pad), (streaks, limits, _, _, _), jogs = segments, sowing, window.jogs
    count, step, columns = speed.segments, speed.step, (pad, stride - pad)
    seeks_decoys, seeks_dark = window.seed_sigmas[_ZIGZAG] > 0, window.seed_sigmas[_DARK] > 0
    track_rows = step << speed.level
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
    row_0, row_1 = starts[0], starts[1] + count % step * stride
    row_2, row_3 = starts[2] + 2 * count % step * stride, starts[3] + 3 * count % step * stride
    jog_0, jog_1, jog_2, jog_3 = jogs[0], jogs[1], jogs[2], jogs[3]
    for slope in range(speed.slopes):
        if speed.parts[slope] != part or speed.first_pairs[slope] == speed.first_pairs[slope + 1]:
            continue
        shifts = speed.shifts[slope]
        parts = count, shifts[0], stride + shifts[1], 2 * stride + shifts[2]
        for track in range(-up_0, tracks if tracks > 0 else -up_0):
            for row, number, ring, mask in (
                (row_0, track + up_0, 0, outer),
                (row_3, track + lag_3, ring_3, outer),
                (row_1, track + up_1, ring_1, inner),
                (row_2, track + lag_2, ring_2, inner),
            ):
                if number >= 0:
                    at, out = row + step * number * stride, (streaks, ring + (number & mask) * stride)
                    for x in range(pad, stride - pad if speed.level == 0 else 0, LANES):  # these have left the cache
                        (
                            prefetch(sums, at + x + _AHEAD_ROWS * stride),
                            prefetch(sums, at + x + (_AHEAD_ROWS + 1) * stride),
                        )
                    _add_up_streaks(segments, at, parts, speed.caps[slope], out)
            for upwards in range(2 * (track >= 0)):
                # The streaks from the top down, which for a track that flies upwards begin with the last frame's.
                if upwards:
                    a, b = ring_3 + (track & outer) * stride, ring_2 + (track + up_2 & inner) * stride
                    c, d = ring_1 + (track + up_1 & inner) * stride, (track + up_0 & outer) * stride
                    jogged = a + jog_3, b + jog_2, c + jog_1, d + jog_0
                else:
                    a, b = (track & outer) * stride, ring_1 + (track + lag_1 & inner) * stride
                    c, d = ring_2 + (track + lag_2 & inner) * stride, ring_3 + (track + lag_3 & outer) * stride
                    jogged = a + jog_0, b + jog_1, c + jog_2, d + jog_3
                for pair in range(speed.first_pairs[slope], speed.first_pairs[slope + 1]):
                    moves, hopeful = speed.track_shifts[pair], 0
                    straight = _places((a, b, c, d), moves)
                    if seeks_dark:
                        bright, dark = _extremes(streaks, straight, columns)
                        hopeful = _reaches(dark, limits[_DARK, pair]) << _DARK
                    else:
                        bright, _ = _extremes(streaks, straight, columns)
                    hopeful |= _reaches(bright, limits[_BRIGHT, pair]) << _BRIGHT
                    if seeks_decoys:
                        decoys, _ = _extremes(streaks, _places(jogged, moves), columns)
                        hopeful |= _reaches(decoys, limits[_ZIGZAG, pair]) << _ZIGZAG
                    while hopeful:
                        kind, hopeful = first_lane(hopeful), hopeful & hopeful - 1
                        found = _Find(kind, pair, track * track_rows, upwards)
                        _sow(
                            found,
                            _places(jogged, moves) if kind == _ZIGZAG else straight,
                            speed,
                            (window, band),
                            sowing,
                        )


@inlined
def _sow(find: _Find, places: _TwinPlaces, speed: Any, where: tuple[SearchWindow, Band], sowing: _Sowing) -> None:
    """Keeps the best track of each cell and direction as a seed, where it reaches its limit."""
    (kind, pair, top, upwards), (second, third, ends), (window, band) = find, places, where
    (streaks, limits, cells, seeds, found), pad, oldest = sowing, window.pad, window.first
    stop, vy = window.images.shape[2] - pad, float(speed.rows_per_frame * (1 - 2 * upwards))
    y = band[0] + top + (upwards * speed.upwards << speed.level) + 2 * speed.rows_per_frame - 0.5
    for twin in range(2):
        for x in range(pad, stop, LANES):
            sums = widened(_sums(streaks, ends[2 * twin], ends[2 * twin + 1], x))
            sums = add(sums, widened(_sums(streaks, second, third, x)))
            sums = subtract(filled(sums, 0), sums) if kind == _DARK else sums
            if not at_least(sums, limits[kind, pair]):
                continue
            highest = peak(sums)
            column, score = x - pad + first_lane(at_least(sums, highest)), highest / speed.sigmas[pair]
            cell = 2 * (top // CELL_PX * ((stop - pad) // CELL_PX) + column // CELL_PX) + upwards
            if not cells[kind, cell]:
                seeds[kind, found[kind], SCORE] = 0
                found[kind] += 1
                cells[kind, cell] = found[kind]
            seed = seeds[kind, cells[kind, cell] - 1]
            if score > seed[SCORE]:
                seed[SCORE], seed[TIME] = score, oldest + WINDOW_FRAMES / 2
                seed[X], seed[Y] = column + speed.centres[pair, twin], y
                seed[VX], seed[VY] = speed.track_slopes[pair, twin] * vy, vy
                seed[FIRST], seed[STOP] = oldest, oldest + WINDOW_FRAMES
