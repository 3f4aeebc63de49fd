"""Copies the pixels along a track out of the history, so that refinement can take its time."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detect.background.model import Background
from detect.model.claims import FREE
from detect.model.counts_ring import SATURATED, CountsRing, count_at
from detect.model.history import COUNTS_FRAMES, History
from detect.model.motion import Motion
from detect.model.optics import Optics
from detect.refine.bend import Bend
from detect.tracks.step import Step
from detect.tracks.template import columns_within, rows_within
from kernels.allocation import new_array, new_zeros
from kernels.arrays import I64_1D, U8_2D, U16_2D
from kernels.decorators import Array, f32, kernel

_BASELINE_FRAMES = 40  # more would lower the noise a little, and blur the drifting stars
_MIN_BASELINE_FRAMES = 16
_MAX_SAG_PX = 40


@dataclass(frozen=True)
class Cutout:
    """A corridor of pixels in the frames `seqs`, which are those that came. The track is in first <= f < stop."""

    motion: Motion
    first: int
    stop: int
    size: tuple[int, int]
    pixels: Array  # x + iy
    bend: Bend
    great_circle: float | None  # its bend, if there is a plate
    seqs: Array
    times: Array
    shifts: Array  # by which the mount shook
    counts: Array  # [frame, pixel]
    baseline: Array  # [frame, pixel], from before the meteor
    variance: Array  # [pixel]
    variance_per_count: float
    half_width_px: float
    saturation_counts: int

    @cached_property
    def places(self) -> Array:
        """Of the pixels, moved so that the path is straight."""
        return np.asarray(self.bend.straightened(self.pixels))

    @cached_property
    def light(self) -> Array:
        """Counts over the temporal median."""
        baseline = self.baseline.copy()
        baseline[baseline == SATURATED] = self.saturation_counts
        median = _medians(baseline)
        # EMCCD noise is skewed, so its median lies a tenth of a sigma below its mean; an aperture would add that up.
        sigma = np.sqrt(self.variance)
        skew = np.clip((baseline - median) / sigma, -4, 4).mean()
        return np.asarray(
            np.where(self.saturated, self.saturation_counts, self.counts) - (median + skew * sigma), np.float32
        )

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
    history: History,
    background: Background,
    optics: Optics,
    steps: list[Step],
    more: tuple[int, int],
    half_width_px: float,
) -> Cutout:
    """The steps' frames, with as many more before and after as are asked for and still held."""
    motion, first, stop = fit_steps(steps), steps[0].seq, steps[-1].seq + 1
    (before, after), spots = more, [step.spot for step in steps if step.spot]
    great_circle = optics.great_circle_bend(steps[0].head, steps[-1].head)
    bend = Bend(motion, float(np.mean(motion.distance(np.arange(first, stop) + 0.5) ** 2)))
    places, errors_px = np.array([spot.place for spot in spots]), np.array([spot.error_px for spot in spots])
    bend = bend.fitted(places, errors_px, great_circle)
    held = np.arange(history.oldest_counts, history.newest + 1)
    held = held[np.isfinite(history.times[held % COUNTS_FRAMES])]
    seqs, earlier = held[(held >= first - before) & (held < stop + after)], held[held < first - 2][-_BASELINE_FRAMES:]
    if len(earlier) < _MIN_BASELINE_FRAMES:
        earlier = held[: 2 * _BASELINE_FRAMES]
    reach = motion.distance(np.arange(first - before, stop + after + 1.0))
    margin = half_width_px + motion.speed / 2
    wide_px = float(half_width_px + min(abs(bend.sag_px), _MAX_SAG_PX))
    pixels = _corridor(history.mask, motion, reach.min() - margin, reach.max() + margin, wide_px)
    return Cutout(
        motion,
        first,
        stop,
        (history.width, history.height),
        pixels % history.width + 1j * (pixels // history.width),
        bend,
        great_circle,
        seqs,
        history.times[seqs % COUNTS_FRAMES],
        history.shifts[seqs % COUNTS_FRAMES],
        _take(history.counts, seqs, pixels),
        _take(history.counts, earlier, pixels),
        background.variance_at(pixels),
        background.noise.variance_per_count,
        half_width_px,
        background.saturation_counts,
    )


@kernel
def _corridor(mask: U8_2D, motion: Motion, start: float, end: float, half_width: float) -> Array:
    height, width = mask.shape
    length = min(end - start, math.hypot(width, height) + 2 * half_width)
    pixels, count = new_array(int((length + 3) * (2 * half_width + 3)), np.int64), 0
    top, bottom = rows_within(motion, start, end, half_width, height)
    for y in range(top, bottom):
        left, right = columns_within(motion, y, start, end, half_width, width)
        for x in range(left, right):
            if mask[y, x] == FREE:
                pixels[count] = y * width + x
                count += 1
    return pixels[:count]


@kernel
def _take(ring: CountsRing, seqs: I64_1D, pixels: I64_1D) -> Array:
    out, (rows, columns) = new_array((len(seqs), len(pixels)), np.uint16), new_array((2, len(pixels)), np.int64)
    for i in range(len(pixels)):
        rows[i], columns[i] = divmod(pixels[i], ring.wide.shape[2])
    for frame in range(len(seqs)):
        slot = seqs[frame] % COUNTS_FRAMES
        for i in range(len(pixels)):
            out[frame, i] = count_at(ring, slot, rows[i], columns[i])
    return out


@kernel
def _medians(counts: U16_2D) -> Array:
    """Over the first axis. Finding them bit by bit vectorises, which sorting does not."""
    frames, pixels = counts.shape
    medians, found, below = new_zeros(pixels, f32), new_array((2, pixels), np.uint16), new_array(pixels, np.uint16)
    for half in range(2):
        for i in range(pixels):
            found[half, i] = 0
        for bit in range(15, -1, -1):
            for i in range(pixels):
                found[half, i], below[i] = found[half, i] | 1 << bit, 0
            for frame in range(frames):
                for i in range(pixels):
                    below[i] += counts[frame, i] < found[half, i]
            for i in range(pixels):
                found[half, i] -= (below[i] > (frames - half) // 2) << bit
        for i in range(pixels):
            medians[i] += f32(0.5) * f32(found[half, i])
    return medians
