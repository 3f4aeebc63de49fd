"""Grows seeds forwards and backwards in time, over a grid of nearby motions.

The streaks near a seed are summed once, into a table [frame, step along, column across]. One 64-lane load from it
then holds a frame's streak for 4 leads and 16 offsets, so each speed and slope costs one load a frame.
"""

import math
from typing import NamedTuple

import numpy as np

from detect.model.history import SEARCH_UNIT
from detect.search.blind.search import FIRST, SCORE, STOP, TIME, VX, VY, X, Y
from kernels.allocation import new_array, new_zeros
from kernels.arrays import F64_1D, F64_2D, I8_3D, I64_1D
from kernels.decorators import Array, inlined, kernel, nearest
from kernels.lanes import (
    SCALE_ONE,
    add,
    at_least,
    filled,
    first_lane,
    larger,
    load,
    load16,
    peak,
    prefetch,
    scaled,
    smaller,
    store,
    subtract,
    widened,
)

MAX_FRAMES = 40
_ACROSS, _LEADS, _MAX_SHIFT, _MAX_STEPS = 16, 4, 5, 96
_MAX_ROWS = 4096  # that one frame's streaks span, at the highest speed that can be set
_UNIT = 6  # counts a sigma in the table
_TOLL = 5  # a frame joins a track if it pays this; best for tracks of 1.7 sigma a frame, the faintest to be had
_MIN_ROWS_PER_FRAME = 0.3  # a guess; what is slower is left to the cluster front end
_CAP = 5 * _UNIT
_FRAME_STRIDE = (_MAX_STEPS + 2) * _ACROSS


class Grid(NamedTuple):
    reach_frames: int  # tried before and after the track
    steps_per_streak: float  # resolution along the track
    speed_range: float  # either way, as a share of the speed
    min_score: float


class SearchImages(NamedTuple):
    images: I8_3D  # [frame slot, row, column]
    origins: I64_1D  # the column of x = 0 in each frame, over and over
    correlations: F64_1D
    sign: int = 1  # -1 grows dark tracks


class _Strip(NamedTuple):
    """One frame's streaks, which begin `start`, `start + step` ... rows ahead of the seed's centre."""

    start: float
    step: float
    steps: int
    factor: int  # from a sum to the table's unit
    out: int  # their offset in the table


class _StreakTable(NamedTuple):
    """The offsets into `streaks` are [speed, frame] and [slope, frame]."""

    streaks: Array
    along: Array
    across: Array


@inlined
def _streak_sigma(rows: int, slope: float, correlations: Array) -> float:
    variance = float(rows)
    for lag in range(1, min(rows, 7)):
        side = min(abs(slope), 2.0) * lag
        across = correlations[int(side)] + (side - int(side)) * (correlations[int(side) + 1] - correlations[int(side)])
        variance += 2 * (rows - lag) * correlations[lag] * across
    return SEARCH_UNIT * math.sqrt(variance)


@inlined
def _tabulate(source: SearchImages, frame: int, seed: Array, strip: _Strip, running: Array, table: Array) -> None:
    (start, step, steps, factor, out), images = strip, source.images
    (_, height, stride), origin_column = images.shape, source.origins[frame % len(source.origins)]
    direction, rows = (1 if seed[VY] > 0 else -1), max(nearest(abs(seed[VY])), 1)
    origin = seed[Y] * direction + start + 0.5  # rows count in the direction of flight
    begin, slope = nearest(origin), seed[VX] / seed[VY]
    image = frame % len(images) * height * stride
    x = origin_column - _ACROSS // 2 + seed[X] + slope * (begin * direction - seed[Y]) + 0.5
    total = load16(running, 0)
    for i in range(nearest(origin + (steps - 1) * step) - begin + rows):
        y, column = (begin + i) * direction, int(x + slope * direction * i)
        if 0 <= y < height and 0 <= column <= stride - _ACROSS:
            total = add(total, widened(load16(images, image + y * stride + column)))
        store(running, (i + 1) * _ACROSS, total)
    for i in range(steps):
        row = nearest(origin + i * step) - begin
        streak = subtract(load16(running, (row + rows) * _ACROSS), load16(running, row * _ACROSS))
        store(table, out + i * _ACROSS, subtract(smaller(scaled(streak, factor), _CAP), _TOLL))


@inlined
def _fetch(source: SearchImages, seed: Array, grid: Grid, oldest: int, newest: int) -> None:
    """Asks for a seed's pixels, which have long left the cache. They come faster all at once than one by one."""
    (slots, height, stride), slope = source.images.shape, seed[VX] / seed[VY]
    for frame in range(
        max(int(seed[FIRST]) - grid.reach_frames, oldest), min(int(seed[STOP]) + grid.reach_frames, newest + 1)
    ):
        elapsed = frame + 0.5 - seed[TIME]
        middle, reach = seed[Y] + seed[VY] * elapsed, abs(seed[VY]) * (0.7 + grid.speed_range * abs(elapsed)) + 2
        x = source.origins[frame % len(source.origins)] + seed[X] - slope * seed[Y]
        for y in range(max(int(middle - reach), 0), min(int(middle + reach) + 1, height)):
            prefetch(source.images, (frame % slots * height + y) * stride + int(x + slope * y))


@inlined
def _best_runs(lookup: _StreakTable, i: int, j: int, core: int, frames: int) -> Array:
    """For 64 tracks, the largest sum over a run of frames that holds frames core - 1 and core."""
    table, along, across = lookup
    run = before = load(table, along[i, core - 1] + across[j, core - 1])
    for f in range(core - 2, -1, -1):
        run = add(run, load(table, along[i, f] + across[j, f]))
        before = larger(before, run)
    run = after = load(table, along[i, core] + across[j, core])
    for f in range(core + 1, frames):
        run = add(run, load(table, along[i, f] + across[j, f]))
        after = larger(after, run)
    return add(before, after)


@inlined
def _best_span(values: Array, core: int, frames: int) -> tuple[float, int, int]:
    """The significance, first frame and stop of the best run of `values` around the core."""
    best, first, stop, before = 0.0, core - 1, core + 1, 0.0
    for a in range(core - 1, -1, -1):
        total = before = before + values[a]
        for b in range(core, frames):
            total += values[b]
            score = total * abs(total) / max(b + 1 - a, 4)
            if score > best:
                best, first, stop = score, a, b + 1
    return math.sqrt(best) / _UNIT, first, stop


@kernel
def grow(source: SearchImages, seeds: F64_2D, grid: Grid, oldest: int, newest: int) -> int:
    """Improves seeds in place, moves those that reach the grid's score to the front, and returns their number."""
    # What is read of these before it is written reaches only the lanes that are not allowed.
    table, running = new_array((MAX_FRAMES + 1) * _FRAME_STRIDE, np.int8), new_array(_MAX_ROWS * _ACROSS, np.int16)
    store(running, 0, filled(load16(running, 0), 0))
    along, across = new_array((_MAX_STEPS, MAX_FRAMES), np.int64), new_array((2 * _MAX_SHIFT + 1, MAX_FRAMES), np.int64)
    values, allowed = new_zeros(MAX_FRAMES, np.float64), new_array(_LEADS * _ACROSS, np.int8)
    for lane in range(len(allowed)):
        # The other offsets would run into the next step when shifted.
        allowed[lane] = 127 if abs(lane % _ACROSS - _ACROSS // 2) <= 2 else -128
    kept, lookup = 0, _StreakTable(table, along, across)
    for index in range(len(seeds)):
        seed = seeds[index]
        for coming in range(index + (index > 0), min(index + 2, len(seeds))):
            _fetch(source, seeds[coming], grid, oldest, newest)
        middle = int(seed[FIRST] + seed[STOP]) // 2
        low = max(int(seed[FIRST]) - grid.reach_frames, oldest, middle - MAX_FRAMES // 2)
        high = min(int(seed[STOP]) + grid.reach_frames, newest + 1, middle + MAX_FRAMES // 2)
        frames, core = high - low, middle - low
        if not 0 < core < frames:
            continue
        seed[X] += seed[VX] * (middle - seed[TIME])
        seed[Y] += seed[VY] * (middle - seed[TIME])
        speed, slope = abs(seed[VY]), seed[VX] / seed[VY]
        rows, lever = max(nearest(speed), 1), max(core, frames - core) - 0.5
        step = max(speed / grid.steps_per_streak, 1.0)
        # One speed or slope differs from the next by a step or a column in the farthest frame.
        speeds = min(math.ceil(grid.speed_range * max(speed, 3.0) * lever / step), (_MAX_STEPS - _LEADS) // 2)
        slopes = min(math.ceil(1.3 * lever / max((seed[STOP] - seed[FIRST]) / 2, 2.0)), _MAX_SHIFT)
        factor = source.sign * int(min(_UNIT / _streak_sigma(rows, slope, source.correlations), 0.999) * SCALE_ONE)
        for f in range(frames):
            elapsed = f + 0.5 - core
            share = elapsed / lever
            margin, out = abs(nearest(speeds * share)) + 1, _ACROSS + f * _FRAME_STRIDE
            start = speed * elapsed - rows / 2 - (margin + (_LEADS - 1) / 2 - 1) * step
            _tabulate(source, low + f, seed, _Strip(start, step, 2 * margin + _LEADS - 1, factor, out), running, table)
            for i in range(2 * speeds + 1):
                along[i, f] = out + (margin - 1 + nearest((i - speeds) * share)) * _ACROSS
            for j in range(2 * slopes + 1):
                across[j, f] = nearest((j - slopes) * share)
        best, best_i, best_j, best_lane = -128, speeds, slopes, _ACROSS // 2
        valid = load(allowed, 0)
        to_beat = filled(valid, -127)
        for i in range(2 * speeds + 1):
            for j in range(2 * slopes + 1):
                sums = smaller(_best_runs(lookup, i, j, core, frames), valid)
                if at_least(sums, to_beat):
                    total = peak(sums)
                    # Bright tracks saturate; among equals, the one nearest the seed wins.
                    if total > best or abs(i - speeds) + abs(j - slopes) < abs(best_i - speeds) + abs(best_j - slopes):
                        best, best_i, best_j, best_lane = total, i, j, first_lane(at_least(sums, total))
                        to_beat = filled(valid, best)
        for f in range(frames):
            values[f] = table[along[best_i, f] + across[best_j, f] + best_lane] + _TOLL
        score, first, stop = _best_span(values, core, frames)
        faster = speed + (best_i - speeds) * step / lever
        if score < grid.min_score or faster < _MIN_ROWS_PER_FRAME:
            continue
        lead = (best_lane // _ACROSS - (_LEADS - 1) / 2) * math.copysign(step, seed[VY])
        vy = math.copysign(faster, seed[VY])
        x, y = seed[X] + slope * lead + best_lane % _ACROSS - _ACROSS // 2, seed[Y] + lead
        seeds[kept, SCORE], seeds[kept, X], seeds[kept, Y] = score, x, y
        seeds[kept, VX], seeds[kept, VY] = slope * vy + (best_j - slopes) / lever, vy
        seeds[kept, TIME], seeds[kept, FIRST], seeds[kept, STOP] = middle, low + first, low + stop
        kept += 1
    return kept
