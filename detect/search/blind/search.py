"""The fast Radon transform, and the search of every four-frame track. Arrays are int8 with padded rows."""

from typing import NamedTuple

import numpy as np

from detect.search.blind.plan import WINDOW_FRAMES, Joins, Speed
from kernels.allocation import new_array, new_zeros
from kernels.arrays import BOOL_1D, I8_3D, I8_4D, I64_1D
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
_AHEAD_ROWS = 8  # that are asked for early: most of a window has left the cache, and waiting for it costs a third


class SearchWindow(NamedTuple):
    """Four frames of segments [frame slot, slope, block, column], with `pad` zero columns at each side."""

    segments: I8_4D
    first: int
    pad: int
    jogs: I64_1D  # the columns by which the tracks are moved in each frame, over and over
    sign: int = 1  # -1 seeks dark tracks


@kernel
def double(fine: I8_3D, joins: Joins, halved: BOOL_1D, pad: int, coarse: I8_3D, band: Band) -> None:
    """One step of a frame's transform: from sums [slope, block, column] to a band of those over twice the rows."""
    (slopes, blocks, stride), (parts, shifts) = coarse.shape, joins
    for slope in range(slopes):
        halves = halved[slope]
        for block in range(band[0], band[1]):
            upper, out = (parts[slope] * blocks + block) * 2 * stride, (slope * blocks + block) * stride
            a, b = upper + shifts[slope, 0], upper + stride + shifts[slope, 1]
            _fetch(coarse, out + _AHEAD_ROWS * stride, stride)
            for x in range(pad, stride - pad, LANES):
                upper_sums, lower_sums = load(fine, a + x), load(fine, b + x)
                store(coarse, out + x, mean(upper_sums, lower_sums) if halves else add(upper_sums, lower_sums))


@inlined
def _fetch(rows: Array, first: int, count: int) -> None:
    for offset in range(first, first + count, LANES):
        prefetch(rows, offset)


@inlined
def _sums(rows: Array, a: int, b: int, x: int) -> Array:
    return add(load(rows, a + x), load(rows, b + x))


@inlined
def _keep_better(seeds: Array, seed: int, score: float, motion: tuple[float, float, float, float], first: int) -> None:
    if score > seeds[seed, SCORE]:
        seeds[seed, SCORE], seeds[seed, TIME] = score, first + WINDOW_FRAMES / 2
        seeds[seed, X], seeds[seed, Y], seeds[seed, VX], seeds[seed, VY] = motion
        seeds[seed, FIRST], seeds[seed, STOP] = first, first + WINDOW_FRAMES


@kernel
def search(window: SearchWindow, speed: Speed, seed_sigma: float) -> Array:
    """The best track of each cell and direction, as a seed, where it exceeds `seed_sigma`.

    One slope is taken at a time, so that the few rows of streaks that its tracks span stay in the first cache.
    """
    (segments, oldest, pad, jogs, sign), (parts, shifts) = window, speed.streaks
    step, upwards_blocks, phases, lags = speed.starts
    (slots, segment_slopes, blocks, stride), count, track_shifts = segments.shape, shifts.shape[1], speed.track_shifts
    tracks, stop = (blocks - WINDOW_FRAMES * count - upwards_blocks) // step + 1, stride - pad
    # Each frame's streaks lie in a ring of rows, whose length is a power of two.
    rings, masks = new_zeros(WINDOW_FRAMES + 1, np.int64), new_zeros(WINDOW_FRAMES, np.int64)
    leads, starts = new_zeros(WINDOW_FRAMES, np.int64), new_zeros(WINDOW_FRAMES, np.int64)
    for frame in range(WINDOW_FRAMES):
        leads[frame] = max(lags[0, frame], lags[1, frame])
        while masks[frame] < abs(lags[0, frame] - lags[1, frame]):
            masks[frame] += masks[frame] + 1
        rings[frame + 1] = rings[frame] + (masks[frame] + 1) * stride
        starts[frame] = (oldest + frame) % slots * segment_slopes * blocks * stride + jogs[(oldest + frame) % len(jogs)]
    streaks = new_zeros(rings[4], np.int8)
    columns = (stop - pad) // CELL_PX
    cells = new_zeros(2 * blocks * speed.segment_rows // CELL_PX * columns, np.int32)  # its seed's number, from 1
    seeds, found = new_array((len(cells), STOP + 1), np.float64), 0
    for slope in range(len(parts)):
        if speed.first_pairs[slope] == speed.first_pairs[slope + 1]:
            continue
        cap, one = speed.streak_caps[slope], shifts[slope, 0]
        two, three = stride + shifts[slope, min(1, count - 1)], 2 * stride + shifts[slope, count - 1]
        for track in range(-leads[0], tracks):
            for frame in range(WINDOW_FRAMES):
                number = track + leads[frame]
                if number < min(lags[0, frame], lags[1, frame]):
                    continue
                row = starts[frame] + (parts[slope] * blocks + step * number + phases[frame]) * stride
                out = rings[frame] + (number & masks[frame]) * stride
                _fetch(segments, row + _AHEAD_ROWS * stride, step * stride)
                for x in range(pad, stop, LANES):
                    total = load(segments, row + one + x)
                    if count > 1:
                        total = add(total, load(segments, row + two + x))
                    if count > 2:
                        total = add(total, load(segments, row + three + x))
                    if sign < 0:
                        total = subtract(filled(total, 0), total)
                    store(streaks, out + x, smaller(total, cap))
            for upwards in range(2 * (track >= 0)):
                # The streaks from the top down, which for a track that flies upwards begin with the last frame's.
                frames = 3 * upwards, 1 + upwards, 2 - upwards, 3 - 3 * upwards
                a = rings[frames[0]] + ((track + lags[upwards, frames[0]]) & masks[frames[0]]) * stride
                b = rings[frames[1]] + ((track + lags[upwards, frames[1]]) & masks[frames[1]]) * stride
                c = rings[frames[2]] + ((track + lags[upwards, frames[2]]) & masks[frames[2]]) * stride
                d = rings[frames[3]] + ((track + lags[upwards, frames[3]]) & masks[frames[3]]) * stride
                for pair in range(speed.first_pairs[slope], speed.first_pairs[slope + 1]):
                    second, third = b + track_shifts[pair, 0], c + track_shifts[pair, 1]
                    ends = (
                        a + track_shifts[pair, 2],
                        d + track_shifts[pair, 3],
                        a + track_shifts[pair, 4],
                        d + track_shifts[pair, 5],
                    )
                    best, limit = filled(load(streaks, 0), 0), int(seed_sigma * speed.sigmas[pair]) + 1
                    for x in range(pad, stop, LANES):
                        twins = larger(_sums(streaks, ends[0], ends[1], x), _sums(streaks, ends[2], ends[3], x))
                        best = larger(best, add(twins, _sums(streaks, second, third, x)))
                    if not at_least(best, min(limit, 127)):
                        continue
                    y = (step * track + upwards * upwards_blocks) * speed.segment_rows + 2 * speed.rows_per_frame - 0.5
                    for twin in range(2):
                        for x in range(pad, stop, LANES):
                            outer = widened(_sums(streaks, ends[2 * twin], ends[2 * twin + 1], x))
                            sums = add(outer, widened(_sums(streaks, second, third, x)))
                            if not at_least(sums, limit):
                                continue
                            highest = peak(sums)
                            column = x - pad + first_lane(at_least(sums, highest))
                            cell = 2 * (int(y) // CELL_PX * columns + column // CELL_PX) + upwards
                            if not cells[cell]:
                                seeds[found, SCORE] = 0
                                cells[cell] = found = found + 1
                            vy = float(speed.rows_per_frame * (1 - 2 * upwards))
                            motion = column + speed.centres[pair, twin], y, speed.slopes[pair, twin] * vy, vy
                            _keep_better(seeds, cells[cell] - 1, highest / speed.sigmas[pair], motion, oldest)
    return seeds[:found]
