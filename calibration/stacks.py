"""Short runs of frames, whose mean shows the stars."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibration.noise import Noise, measure_noise, sky_pixels
from calibration.sky import Array

STACK_FRAMES = 32
BLOCK_STACK_FRAMES = range(112, 144)  # an FF block's stars stand where they were in its middle
MAX_SPAN_S = 3.0  # stars drift under half a pixel of the paper's camera in this time
_MIN_NOISE_FRAMES = 8
_NOISE_PIXELS = 8192


@dataclass(frozen=True, eq=False)
class Stack:
    frames: list[Array]
    times: list[float]  # at which each exposure began
    period_s: float

    @property
    def time(self) -> float:
        return (self.times[0] + self.end_time) / 2

    @property
    def end_time(self) -> float:
        return self.times[-1] + self.period_s

    @cached_property
    def mean(self) -> Array:
        total = np.zeros(self.frames[0].shape, np.float32)
        for frame in self.frames:
            total += frame
        return total / np.float32(len(self.frames))

    def noise(self, usable: Array) -> Noise | None:
        """Of one frame."""
        if len(self.frames) < _MIN_NOISE_FRAMES:
            return None
        sky = sky_pixels(self.mean, usable, 5, 70)
        sky = sky[:: 1 + len(sky) // _NOISE_PIXELS]
        return measure_noise(np.stack([frame.ravel()[sky] for frame in self.frames]))


class Stacker:
    """Sets frames aside now and then. It copies nothing, so their pixels must not change."""

    def __init__(self) -> None:
        self._frames: list[Array] = []
        self._times: list[float] = []
        self._last_start: float | None = None

    def add(self, pixels: Array, time: float, period_s: float, interval_s: float) -> Stack | None:
        if self._times and not 0 <= time - self._times[-1] <= MAX_SPAN_S:  # a pause, or a step of the clock
            self._frames, self._times, self._last_start = [], [], None
        if not self._frames:
            if self._last_start is not None and 0 <= time - self._last_start < interval_s:
                return None
            self._last_start = time
        self._frames.append(pixels)
        self._times.append(time)
        full = len(self._frames) == STACK_FRAMES or time + 2 * period_s - self._times[0] > MAX_SPAN_S
        return self._take(period_s) if full else None

    def finish(self, period_s: float) -> Stack | None:
        """What there is of a stack when the stream ends. The next stream starts a new one at once."""
        self._last_start = None
        return self._take(period_s) if self._frames else None

    def _take(self, period_s: float) -> Stack:
        stack, self._frames, self._times = Stack(self._frames, self._times, period_s), [], []
        return stack
