"""Copies the pixels along a track out of the history, so that refinement can take its time."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detect.background.model import Background
from detect.compiled import Array, kernel
from detect.history import COUNTS_FRAMES, FREE, SATURATED, History
from detect.tracks.motion import Motion
from detect.tracks.template import columns_within, rows_within
from detect.tracks.track import Step

_BASELINE_FRAMES = 40  # more would lower the noise a little, and blur the drifting stars
_MIN_BASELINE_FRAMES = 16


@dataclass(frozen=True)
class Cutout:
    """A corridor of pixels in the frames `seqs`, which are those that came. The track is in first <= f < stop."""

    motion: Motion
    first: int
    stop: int
    size: tuple[int, int]
    places: Array  # [pixel], x + iy
    seqs: Array
    times: Array
    counts: Array  # [frame, pixel]
    baseline: Array  # [frame, pixel], from before the meteor
    variance: Array  # [pixel]
    variance_per_count: float
    half_width_px: float

    @cached_property
    def light(self) -> Array:
        """Counts over the temporal median."""
        median = np.median(self.baseline, axis=0).astype(np.float32)
        # EMCCD noise is skewed, so its median lies a tenth of a sigma below its mean; an aperture would add that up.
        sigma = np.sqrt(self.variance)
        skew = np.clip((self.baseline - median) / sigma, -4, 4).mean()
        return np.asarray(self.counts - (median + skew * sigma), np.float32)

    @cached_property
    def saturated(self) -> Array:
        return np.asarray(self.counts == SATURATED)


def fit_steps(steps: list[Step]) -> Motion:
    """One motion through the leading edges that the follower found."""
    times, heads = np.array([step.seq + 1.0 for step in steps]), np.array([step.head for step in steps])
    middle = float(times.mean())
    line = Motion.linear(heads.mean(), (times - middle) @ heads / ((times - middle) ** 2).sum(), middle)
    if len(steps) < 12:
        return line
    half, speed, ahead = np.polyfit(times - middle, ((heads - line.place) / line.heading).real, 2)
    return Motion(line.place + line.heading * float(ahead), line.heading, middle, float(speed), 2 * float(half))


def cut_out(
    history: History, background: Background, steps: list[Step], before: int, after: int, half_width_px: float
) -> Cutout:
    """The steps' frames, with as many more before and after as are asked for and still held."""
    motion, first, stop = fit_steps(steps), steps[0].seq, steps[-1].seq + 1
    held = np.arange(history.oldest_counts, history.newest + 1)
    held = held[np.isfinite(history.times[held % COUNTS_FRAMES])]
    seqs, earlier = held[(held >= first - before) & (held < stop + after)], held[held < first - 2][-_BASELINE_FRAMES:]
    if len(earlier) < _MIN_BASELINE_FRAMES:
        earlier = held[: 2 * _BASELINE_FRAMES]
    reach = motion.distance(np.arange(first - before, stop + after + 1.0))
    margin = half_width_px + motion.speed / 2
    pixels = _corridor(history.mask, motion, reach.min() - margin, reach.max() + margin, float(half_width_px))
    return Cutout(
        motion,
        first,
        stop,
        (history.width, history.height),
        pixels % history.width + 1j * (pixels // history.width),
        seqs,
        history.times[seqs % COUNTS_FRAMES],
        _take(history.counts, seqs, pixels),
        _take(history.counts, earlier, pixels),
        background.variance_at(pixels),
        background.noise.variance_per_count,
        half_width_px,
    )


@kernel
def _corridor(mask: Array, motion: Motion, start: float, end: float, half_width: float) -> Array:
    height, width = mask.shape
    length = min(end - start, math.hypot(width, height) + 2 * half_width)
    pixels, count = np.empty(int((length + 3) * (2 * half_width + 3)), np.int64), 0
    top, bottom = rows_within(motion, start, end, half_width, height)
    for y in range(top, bottom):
        left, right = columns_within(motion, y, start, end, half_width, width)
        for x in range(left, right):
            if mask[y, x] == FREE:
                pixels[count] = y * width + x
                count += 1
    return pixels[:count]


@kernel
def _take(ring: Array, seqs: Array, pixels: Array) -> Array:
    out = np.empty((len(seqs), len(pixels)), np.uint16)
    for frame in range(len(seqs)):
        image = ring[seqs[frame] % len(ring)].ravel()
        for i in range(len(pixels)):
            out[frame, i] = image[pixels[i]]
    return out
