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
from kernels.decorators import Array, f32, inlined, kernel, nearest, u64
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
_SKIPPING_ROWS, _SKIPPING_CORRELATION = 10, 0.25  # from these on, it loses a hundredth of a diagonal track at most
_POINT = 16  # the bits of a fraction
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
def _skip(seed: Array, correlations: Array) -> int:
    """From one row that is read to the next. Smoothing has made every second one enough for a long streak."""
    return 2 if abs(seed[VY]) >= _SKIPPING_ROWS and correlations[2] > _SKIPPING_CORRELATION else 1


@inlined
def _streak_sigma(samples: int, skip: int, slope: float, correlations: Array) -> float:
    variance = float(samples)
    for apart in range(1, min(samples, 6 // skip + 1)):
        side = min(abs(slope), 2.0) * apart * skip
        across = correlations[int(side)] + (side - int(side)) * (correlations[int(side) + 1] - correlations[int(side)])
        variance += 2 * (samples - apart) * correlations[apart * skip] * across
    return SEARCH_UNIT * math.sqrt(variance)


@inlined
def _rounded(value: float) -> int:
    return np.int32(np.rint(value))  # type: ignore[return-value]


@inlined
def _fixed(value: float) -> int:
    return int(value * (1 << _POINT))


@inlined
def _tabulate(source: SearchImages, frame: int, seed: Array, strip: _Strip, running: Array, table: Array) -> None:
    (start, step, steps, factor, out), images, skip = strip, source.images, _skip(seed, source.correlations)
    (slots, height, stride), origin_column = images.shape, source.origins[frame % len(source.origins)]
    direction, samples = (1 if seed[VY] > 0 else -1), max(nearest(abs(seed[VY]) / skip), 1)
    origin = (seed[Y] * direction + start) / skip + 0.5  # samples count in the direction of flight
    begin, slope, down = nearest(origin), seed[VX] / seed[VY], direction * skip
    sample, onwards = _fixed(origin - begin + 0.5), _fixed(step / skip)
    y, count = begin * down, (sample + (steps - 1) * onwards >> _POINT) + samples
    x, aside = _fixed(origin_column - _ACROSS // 2 + seed[X] + slope * (y - seed[Y]) + 0.5), _fixed(slope * down)
    row, total = (frame % slots * height + y) * stride, load16(running, 0)
    for i in range(count):
        if (u64(y) < u64(height)) & (u64(x >> _POINT) <= u64(stride - _ACROSS)):
            total = add(total, widened(load16(images, row + (x >> _POINT))))
        store(running, (i + 1) * _ACROSS, total)
        x, y, row = x + aside, y + down, row + down * stride
    for i in range(steps):
        at = (sample + i * onwards >> _POINT) * _ACROSS
        streak = subtract(load16(running, at + samples * _ACROSS), load16(running, at))
        store(table, out + i * _ACROSS, subtract(smaller(scaled(streak, factor), _CAP), _TOLL))


@inlined
def _fetch(source: SearchImages, seed: Array, grid: Grid, frames: tuple[int, int]) -> None:
    """Asks for a seed's pixels in those frames, which have long left the cache."""
    (slots, height, stride), slope, skip = source.images.shape, seed[VX] / seed[VY], _skip(seed, source.correlations)
    for frame in range(frames[0], frames[1]):
        elapsed = frame + 0.5 - seed[TIME]
        middle, reach = seed[Y] + seed[VY] * elapsed, abs(seed[VY]) * (0.75 + grid.speed_range * abs(elapsed)) + 2
        top = max(int(middle - reach), 0) // skip * skip
        x = source.origins[frame % len(source.origins)] - _ACROSS // 2 + seed[X] + slope * (top - seed[Y]) + 0.5
        at, onwards = ((frame % slots * height + top) * stride << _POINT) + _fixed(x), _fixed((stride + slope) * skip)
        for _ in range(top, min(int(middle + reach) + 1, height), skip):
            prefetch(source.images, at >> _POINT), prefetch(source.images, (at >> _POINT) + _ACROSS - 1)
            at += onwards


@inlined
def _span(seed: Array, grid: Grid, oldest: int, newest: int) -> tuple[int, int]:
    """The frames that a seed may grow into."""
    middle = int(seed[FIRST] + seed[STOP]) // 2
    low = max(int(seed[FIRST]) - grid.reach_frames, oldest, middle - MAX_FRAMES // 2)
    return low, min(int(seed[STOP]) + grid.reach_frames, newest + 1, middle + MAX_FRAMES // 2)


@inlined
def _best_runs(lookup: _StreakTable, i: int, j: int, core: int, frames: int) -> Array:
    """For 64 tracks, the largest sum over a run of frames that holds frames core - 1 and core."""
    (table, along, across), a, b = lookup, u64(i), u64(j)
    run = before = load(table, along[a, u64(core - 1)] + across[b, u64(core - 1)])
    for f in range(core - 2, -1, -1):
        run = add(run, load(table, along[a, u64(f)] + across[b, u64(f)]))
        before = larger(before, run)
    run = after = load(table, along[a, u64(core)] + across[b, u64(core)])
    for f in range(core + 1, frames):
        run = add(run, load(table, along[a, u64(f)] + across[b, u64(f)]))
        after = larger(after, run)
    return add(before, after)


@inlined
def _best_motion(
    lookup: _StreakTable, valid: Array, size: tuple[int, int], core: int, frames: int
) -> tuple[int, int, int]:
    """Its speed, slope and lane. Every second speed and slope is tried, and then those around the best."""
    speeds, slopes = size
    best, best_i, best_j, best_lane, to_beat = -128, speeds, slopes, _ACROSS // 2, filled(valid, -127)
    first_i, last_i, first_j, last_j = speeds % 2, 2 * speeds, slopes % 2, 2 * slopes
    for step in (2, 1):
        for i in range(first_i, last_i + 1, step):
            for j in range(first_j, last_j + 1, step):
                sums = smaller(_best_runs(lookup, i, j, core, frames), valid)
                if at_least(sums, to_beat):
                    total = peak(sums)
                    # Bright tracks saturate; among equals, the one nearest the seed wins.
                    if total > best or abs(i - speeds) + abs(j - slopes) < abs(best_i - speeds) + abs(best_j - slopes):
                        best, best_i, best_j, best_lane = total, i, j, first_lane(at_least(sums, total))
                        to_beat = filled(valid, best)
        first_i, last_i = max(best_i - 1, 0), min(best_i + 1, 2 * speeds)
        first_j, last_j = max(best_j - 1, 0), min(best_j + 1, 2 * slopes)
    return best_i, best_j, best_lane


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
    along, across = new_array((_MAX_STEPS, MAX_FRAMES), np.int32), new_array((2 * _MAX_SHIFT + 1, MAX_FRAMES), np.int32)
    values, allowed = new_zeros(MAX_FRAMES, np.float64), new_array(_LEADS * _ACROSS, np.int8)
    shares, centres = new_zeros(MAX_FRAMES, f32), new_zeros(MAX_FRAMES, np.int32)
    for lane in range(len(allowed)):
        # The other offsets would run into the next step when shifted.
        allowed[lane] = 127 if abs(lane % _ACROSS - _ACROSS // 2) <= 2 else -128
    kept, lookup = 0, _StreakTable(table, along, across)
    for index in range(len(seeds)):
        seed, coming = seeds[index], seeds[min(index + 1, len(seeds) - 1)]
        (low, high), (coming_low, coming_high) = _span(seed, grid, oldest, newest), _span(coming, grid, oldest, newest)
        if not index:
            _fetch(source, seed, grid, (low, high))
        middle = int(seed[FIRST] + seed[STOP]) // 2
        frames, core = high - low, middle - low
        if not 0 < core < frames:
            continue
        seed[X] += seed[VX] * (middle - seed[TIME])
        seed[Y] += seed[VY] * (middle - seed[TIME])
        speed, slope = abs(seed[VY]), seed[VX] / seed[VY]
        skip, lever = _skip(seed, source.correlations), max(core, frames - core) - 0.5
        samples = max(nearest(speed / skip), 1)
        step = max(speed / grid.steps_per_streak, 1.0)
        # One speed or slope differs from the next by a step or a column in the farthest frame.
        speeds = min(math.ceil(grid.speed_range * max(speed, 3.0) * lever / step), (_MAX_STEPS - _LEADS) // 2)
        slopes = min(math.ceil(1.3 * lever / max((seed[STOP] - seed[FIRST]) / 2, 2.0)), _MAX_SHIFT)
        sigma = _streak_sigma(samples, skip, slope, source.correlations)
        factor = source.sign * int(min(_UNIT / sigma, 0.999) * SCALE_ONE)
        for f in range(frames):
            elapsed = f + 0.5 - core
            margin, out = abs(nearest(speeds * elapsed / lever)) + 1, _ACROSS + f * _FRAME_STRIDE
            start = speed * elapsed - samples * skip / 2 - (margin + (_LEADS - 1) / 2 - 1) * step
            _tabulate(source, low + f, seed, _Strip(start, step, 2 * margin + _LEADS - 1, factor, out), running, table)
            shares[f], centres[f] = elapsed / lever, out + (margin - 1) * _ACROSS
            # The next seed's pixels come a frame at a time, since the memory takes only so many requests at once.
            _fetch(source, coming, grid, (coming_low + f, min(coming_low + f + 1, coming_high)))
        _fetch(source, coming, grid, (coming_low + frames, coming_high))
        for i in range(2 * speeds + 1):
            for f in range((frames + 7) // 8 * 8):
                along[i, f] = centres[f] + _rounded(f32(i - speeds) * shares[f]) * np.int32(_ACROSS)
        for j in range(2 * slopes + 1):
            for f in range((frames + 7) // 8 * 8):
                across[j, f] = _rounded(f32(j - slopes) * shares[f])
        best_i, best_j, best_lane = _best_motion(lookup, load(allowed, 0), (speeds, slopes), core, frames)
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
