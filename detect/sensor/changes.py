"""How each stored frame differs from the one before."""

from typing import NamedTuple

import numpy as np

from detect.model.history import if_free
from kernels.allocation import new_array
from kernels.arrays import F32_2D, U8_2D, U16_2D
from kernels.decorators import Array, f32, kernel

_BIN_PX = 4
_HABIT_RATE = 1 / 16  # at which a place that keeps changing, such as a clock, stops standing out


class Change(NamedTuple):
    size: float  # the fourth-power mean over bins, which sharp changes rule and a codec's blotches do not
    frozen_share: float  # of the pixels
    place: complex  # that brightened most, for its habits
    surprise: float  # by how many times its usual change


class ChangeMeter:
    def __init__(self, mask: Array) -> None:
        self._mask = mask
        self._usual = np.zeros((mask.shape[0] // _BIN_PX, mask.shape[1] // _BIN_PX), f32)
        self._floor = 0.0

    def measure(self, before: Array, now: Array) -> Change:
        if not self._floor:
            self._floor = 1 + _compare(before, now, self._mask, self._usual, 1.0)[0]
        mean, size, frozen_share, place, surprise = _compare(before, now, self._mask, self._usual, self._floor)
        self._floor += _HABIT_RATE * (1 + mean - self._floor)
        return Change(size, frozen_share, place, surprise)


@kernel
def _compare(
    before: U16_2D, now: U16_2D, mask: U8_2D, usual: F32_2D, floor: float
) -> tuple[float, float, float, complex, float]:
    rows, columns = usual.shape
    line, surprises = new_array(now.shape[1], f32), new_array(columns, f32)
    total, fourths, changed, free, best, place = 0.0, 0.0, 0.0, 1e-9, f32(0), 0j
    for row in range(rows):
        y, row_total, row_fourths, row_changed, row_free = row * _BIN_PX, f32(0), f32(0), f32(0), f32(0)
        for x in range(len(line)):
            step = f32(0)
            for down in range(_BIN_PX):
                step += if_free(mask[y + down, x]) * (f32(now[y + down, x]) - f32(before[y + down, x]))
            line[x], weight = step, if_free(mask[y + 1, x])
            row_changed += weight * min(abs(f32(now[y + 1, x]) - f32(before[y + 1, x])), f32(1))
            row_free += weight
        surprising = np.int32(0)
        for x in range(columns):
            step = line[4 * x] + line[4 * x + 1] + line[4 * x + 2] + line[4 * x + 3]
            surprises[x] = step / (usual[row, x] + f32(floor))
            usual[row, x] += f32(_HABIT_RATE) * (abs(step) + f32(1e-6) - usual[row, x])
            row_total, row_fourths = row_total + abs(step), row_fourths + (step * step) * (step * step)
            surprising += np.int32(surprises[x] > best)
        for x in range(columns * (surprising > 0)):
            if surprises[x] > best:
                best, place = surprises[x], complex(_BIN_PX * x + 1.5, y + 1.5)
        total, fourths, changed, free = total + row_total, fourths + row_fourths, changed + row_changed, free + row_free
    return total / usual.size, (fourths / usual.size) ** 0.25, 1 - changed / free, place, float(best)
