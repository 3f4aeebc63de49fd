"""How each stored frame differs from the one before."""

from typing import NamedTuple

import numpy as np

from kernels.allocation import new_array
from kernels.arrays import F32_2D, F64_2D, U8_2D, U16_2D
from kernels.crew import ALONE, Band, Crew
from kernels.decorators import Array, f32, kernel
from kernels.float_lanes import FLOATS, lane_sum, put, take, within_row, zeros
from kernels.lanes import prefetch

_BIN_PX = 4
_SURPRISE, _COLUMN = 4, 5
_HABIT_RATE = 1 / 16  # at which a place that keeps changing, such as a clock, stops standing out


class Change(NamedTuple):
    size: float  # the fourth-power mean over bins, which sharp changes rule and a codec's blotches do not
    frozen_share: float  # of the pixels
    place: complex  # that brightened most, for its habits
    surprise: float  # by how many times its usual change


class _Pair(NamedTuple):
    before: U16_2D
    now: U16_2D
    mask: U8_2D


class ChangeMeter:
    def __init__(self, mask: Array, crew: Crew = ALONE) -> None:
        self._mask, self._crew = mask, crew
        self._usual = np.zeros((mask.shape[0] // _BIN_PX, mask.shape[1] // _BIN_PX), f32)
        self._rows = np.zeros((_COLUMN + 1, len(self._usual)))
        self._floor = 0.0

    def measure(self, before: Array, now: Array) -> Change:
        pair = _Pair(before, now, self._mask)
        self._floor = self._floor or 1 + self._compared(pair, 1.0)[0]
        mean, change = self._compared(pair, self._floor)
        self._floor += _HABIT_RATE * (1 + mean - self._floor)
        return change

    def _compared(self, pair: _Pair, floor: float) -> tuple[float, Change]:
        """With the mean change of a bin."""
        self._crew.in_bands(_compare, len(pair.now), pair, self._usual, floor, self._rows)
        total, fourths, changed, free = self._rows[:_SURPRISE].sum(axis=1).tolist()
        row, bins = int(self._rows[_SURPRISE].argmax()), self._usual.size
        surprise, column = self._rows[_SURPRISE:, row].tolist()
        place = _BIN_PX * complex(column, row) + (1.5 + 1.5j)
        return total / bins, Change((fourths / bins) ** 0.25, 1 - changed / (free + 1e-9), place, surprise)


@kernel
def _compare(pair: _Pair, usual: F32_2D, floor: float, out: F64_2D, band: Band) -> None:
    """For each row of bins: the sums of changes, their fourth powers, changed and free pixels; and its surprise."""
    (before, now, mask), columns, width = pair, usual.shape[1], pair.now.shape[1]
    line, surprises = new_array(width, f32), new_array(columns, f32)
    for row in range(band[0] // _BIN_PX, band[1] // _BIN_PX):
        changed = free = zeros()
        for left in range(0, width, FLOATS):
            (x, skipped), step = within_row(left, width), zeros()
            for down in range(_BIN_PX):
                at = (row * _BIN_PX + down) * width + x
                prefetch(now, at + _BIN_PX * width), prefetch(before, at + _BIN_PX * width)
                weight = max(1 - take(mask, at), 0)
                change = weight * (take(now, at) - take(before, at))
                step = step + change
                if down == 1 and not skipped:
                    changed, free = changed + min(change * change, 1), free + weight
            put(line, x, step, 0)
        total = fourths = best = f32(0)
        for x in range(columns):
            size = line[4 * x] + line[4 * x + 1] + line[4 * x + 2] + line[4 * x + 3]
            surprises[x] = size / (usual[row, x] + f32(floor))
            usual[row, x] += f32(_HABIT_RATE) * (abs(size) + f32(1e-6) - usual[row, x])
            total, fourths = total + abs(size), fourths + (size * size) * (size * size)
        column = 0
        for x in range(columns):
            if surprises[x] > best:
                best, column = surprises[x], x
        out[0, row], out[1, row], out[2, row], out[3, row] = total, fourths, lane_sum(changed), lane_sum(free)
        out[_SURPRISE, row], out[_COLUMN, row] = best, column
