"""Interlaced video, whose even and odd rows are exposed in turn.

A file's flag is often wrong, and a still sky cannot show it. So it is noticed on the first bright thing that moves.
"""

from collections import deque

import numpy as np

from detect.sensor.changes import Change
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
                self._votes_px[first_row] += _even_step_px(*map(np.array, zip(*lights, strict=True)))
        best = max(self._votes_px, key=self._votes_px.__getitem__)
        if self._votes_px[best] < self._votes_px[self.first_row] + _SURE_PX:
            return False
        self.first_row = best
        return True


def _field_centres(before: Array, now: Array, place: complex) -> list[tuple[int, complex]]:
    """Of the new light near a place, in the even and the odd rows, as far as each has some."""
    left, top = (max(int(at) - _REACH_PX, 0) // 2 * 2 for at in (place.real, place.imag))
    window = np.s_[top : top + 2 * _REACH_PX, left : left + 2 * _REACH_PX]
    step = now[window].astype(f32) - before[window]
    step = step[:, :-2] + step[:, 1:-1] + step[:, 2:]
    least, centres = max(0.2 * step.max(), 4 * step.std()), []
    for row in range(2):
        field = step[row::2]
        if field.max() > least:
            rows, columns = np.nonzero(field > 0.5 * field.max())
            centre = np.average(columns + 1j * (2 * rows + row), weights=field[rows, columns])
            centres.append((row, complex(left + 1, top) + complex(centre)))
    return centres


def _even_step_px(times: Array, places: Array) -> float:
    """The way in one frame, if the places fit an even flight."""
    times, places = times - times.mean(), places - places.mean()
    velocity = times @ places / (times @ times)
    fits = abs(velocity) > _MIN_STEP_PX and np.std(places - velocity * times) < _MAX_MISS_SHARE * abs(velocity)
    return float(min(abs(velocity), _MAX_VOTE_PX) * (fits and abs(velocity) < 2 * _REACH_PX))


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
