"""Interlaced video, whose even and odd rows are exposed in turn.

A file's flag is often wrong, and a still sky cannot show it. So it is noticed on the first bright thing that moves.
"""

from collections import deque

import numpy as np

from detect.sensor.changes import Change
from kernels.allocation import new_array, new_zeros
from kernels.arrays import F32_2D, U16_2D
from kernels.decorators import Array, clip, f32, rare_kernel

_MIN_SURPRISE = 5.0  # noise reaches about 3 in its highest bin
_REACH_PX = 40
_MIN_STEP_PX, _MAX_MISS_SHARE = 4.0, 0.07  # from frame to frame; and of that, by which a field's light may stray
_SURE_PX, _MAX_VOTE_PX = 16.0, 20.0  # of flight that fits one order of the fields
# When each field is exposed, in frames: the even rows, and the odd. The key is the first row of the first field.
_FIELD_TIMES = {0: (0.0, 0.5), 1: (0.5, 0.0), None: (0.0, 0.0)}


def may_be_interlaced(period_s: float) -> bool:
    """Television has 25 or 30 frames a second."""
    return any(abs(period_s * rate - 1) < 0.01 for rate in (25, 30))


class Interlacing:
    """`first_row` is that of the field that comes first, or None for whole frames."""

    def __init__(self) -> None:
        self.first_row: int | None = None
        self._votes_px = dict.fromkeys(_FIELD_TIMES, 0.0)
        self._lights: deque[list[tuple[int, int, complex]]] = deque(maxlen=3)  # of the latest frames

    def look(self, seq: int, before: Array, now: Array, change: Change) -> bool:
        """Returns whether `first_row` has changed."""
        if change.surprise < _MIN_SURPRISE:
            self._lights.clear()
            return False
        self._lights.append([(seq, row, place) for row, place in _field_centres(before, now, change.place)])
        for first_row, times in _FIELD_TIMES.items():
            # Two whole frames always fit a flight, so it takes three to speak for them.
            frames = list(self._lights)[-2 - (first_row is None) :]
            lights = [(at - seq + times[row], place) for frame in frames for at, row, place in frame]
            if len(lights) >= (6 if first_row is None else 3):
                # Two lights fix a flight, and only the others test it. Blotches pass one test by chance.
                self._votes_px[first_row] += _even_step_px(lights) * min(len(lights) - 2, 2) / 2
        best = max(self._votes_px, key=self._votes_px.__getitem__)
        if self._votes_px[best] < self._votes_px[self.first_row] + _SURE_PX:
            return False
        self.first_row = best
        return True


def _field_centres(before: Array, now: Array, place: complex) -> list[tuple[int, complex]]:
    """Of the new light near a place, in the even and the odd rows, as far as each has some."""
    left, top = (max(int(at) - _REACH_PX, 0) // 2 * 2 for at in (place.real, place.imag))
    centres = _centres_within(before, now, (left, top))
    return [(row, centre) for row, centre in enumerate(centres) if centre]


@rare_kernel
def _centres_within(before: U16_2D, now: U16_2D, corner: tuple[int, int]) -> tuple[complex, complex]:
    """0 stands for none."""
    left, top = corner
    rows, columns = min(2 * _REACH_PX, now.shape[0] - top), min(2 * _REACH_PX, now.shape[1] - left) - 2
    steps, highest, total, squares = new_array((rows, columns), f32), new_zeros(2, f32), 0.0, 0.0
    for y in range(rows):
        for x in range(columns):
            step = f32(0)
            for column in range(left + x, left + x + 3):
                step += f32(now[top + y, column]) - f32(before[top + y, column])
            steps[y, x], total, squares = step, total + step, squares + step * step
            highest[y % 2] = max(highest[y % 2], step)
    sigma = np.sqrt(max(squares / steps.size - (total / steps.size) ** 2, 0.0))
    least, centres = max(0.2 * max(highest[0], highest[1]), 4 * sigma), new_zeros(2, np.complex128)
    for row in range(2):
        if highest[row] > least:
            moment, weight = 0j, 0.0
            for y in range(row, rows, 2):
                for x in range(columns):
                    if steps[y, x] > 0.5 * highest[row]:
                        moment, weight = moment + steps[y, x] * complex(x, y), weight + steps[y, x]
            centres[row] = complex(left + 1, top) + moment / weight
    return centres[0], centres[1]


def _even_step_px(lights: list[tuple[float, complex]]) -> float:
    """The way in one frame, if the times and places fit an even flight."""
    time, place = (sum(each) / len(lights) for each in zip(*lights, strict=True))
    offsets = [(at - time, light - place) for at, light in lights]
    velocity = sum(frames * way for frames, way in offsets) / sum(frames * frames for frames, _ in offsets)
    miss_px = (sum(abs(way - velocity * frames) ** 2 for frames, way in offsets) / len(lights)) ** 0.5
    fits = _MIN_STEP_PX < abs(velocity) < 2 * _REACH_PX and miss_px < _MAX_MISS_SHARE * abs(velocity)
    return float(min(abs(velocity), _MAX_VOTE_PX) * fits)


class FieldSplitter:
    """Fills the rows that a field lacks. They keep their own still picture, so that stars do not hop."""

    def __init__(self, frames: list[Array]) -> None:
        self._still = np.median(np.array(frames[:: len(frames) // 8 + 1], f32), axis=0)
        self._step_counts = max(float(np.abs(frames[0][::5] - self._still[::5]).mean()) / 8, 0.05)

    def field(self, frame: Array, first_row: int) -> Array:
        out = frame.copy()
        _fill(frame, first_row, self._still, self._step_counts, out)
        return out


@rare_kernel
def _fill(frame: U16_2D, first_row: int, still: F32_2D, step: float, out: U16_2D) -> None:
    height, width = frame.shape
    for y in range(1 - first_row, height, 2):
        above, below = (y - 1 if y else 1), (y + 1 if y + 1 < height else y - 1)
        for x in range(width):
            upper, lower = f32(frame[above, x]), f32(frame[below, x])
            value = still[y, x] + f32(0.5) * (upper - still[above, x] + lower - still[below, x])
            out[y, x] = np.int32(clip(value, f32(0), max(upper, lower, still[y, x])) + f32(0.5))
    for y in range(first_row, height, 2):
        for x in range(width):
            still[y, x] += clip(f32(0.06) * (f32(frame[y, x]) - still[y, x]), f32(-step), f32(step))
