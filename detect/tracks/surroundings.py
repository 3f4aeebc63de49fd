"""A track's place at other times, and what lies beyond its ends."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detect.model.claims import FREE
from detect.model.counts_ring import CountsRing, count_at
from detect.model.history import COUNTS_FRAMES, RECENT_FRAMES, History
from detect.model.white_codes import SIGMAS_OF_CODES
from detect.tracks.step import Step
from kernels.allocation import new_zeros
from kernels.arrays import C128_1D, F64_1D, I64_2D, U8_2D
from kernels.decorators import Array, clip, kernel, nearest

LAGS = np.arange(-30, 11)  # in strides: the frames in which a track moves two widths
CORE, SHOULDER, LEFT, RIGHT = range(4)
_MAX_STEPS, _MAX_POINTS = 14, 20  # of a track, and along each streak
_FLANK_WIDTHS = 4.5


class PathCounts(NamedTuple):
    """Mean counts [step, lag, lane] along some of a track's streaks, in their own frames and those around.

    NaN stands for a frame that is not held, or a lane that is masked or outside the frame.
    """

    counts: Array
    points: float  # along each streak


class _StreakEnds(NamedTuple):
    tails: C128_1D
    heads: C128_1D
    widths_px: F64_1D


def stride_frames(speed_px_per_frame: float, width_px: float) -> int:
    return math.ceil(2 * width_px / max(speed_px_per_frame, 0.1))


def strip_along(history: History, steps: Sequence[Step], psf_px: float, stride: int, saturation: float) -> PathCounts:
    steps = [step for step in steps if step.seq >= history.oldest_counts] or steps
    steps = [steps[index] for index in np.linspace(0, len(steps) - 1, min(len(steps), _MAX_STEPS)).round().astype(int)]
    seqs = np.array([step.seq for step in steps])[:, None] + stride * LAGS
    is_held = (
        (seqs >= history.oldest_counts) & (seqs <= history.newest) & np.isfinite(history.times[seqs % COUNTS_FRAMES])
    )
    widths_px = np.array([max(step.spot.sigma_px, psf_px) if step.spot else psf_px for step in steps])
    streaks = _StreakEnds(np.array([step.tail for step in steps]), np.array([step.head for step in steps]), widths_px)
    slots = np.where(is_held, seqs % COUNTS_FRAMES, -1)
    sums, sizes = _add_up_lanes(history.counts, history.mask, streaks, slots, float(psf_px), float(saturation))
    counts = sums / np.where(sizes > 0, sizes, np.nan)[:, None]
    counts[~is_held] = np.nan
    return PathCounts(counts, float(sizes[:, CORE].mean()) / 3)


@kernel
def _add_up_lanes(
    ring: CountsRing, mask: U8_2D, streaks: _StreakEnds, slots: I64_2D, psf_px: float, saturation: float
) -> tuple[Array, Array]:
    (height, width), (steps, lags) = mask.shape, slots.shape
    sums, sizes = new_zeros((steps, lags, 4), np.float64), new_zeros((steps, 4), np.float64)
    pixels = new_zeros((7 * _MAX_POINTS, 3), np.int64)
    for step in range(steps):
        way, own_px, used = streaks.heads[step] - streaks.tails[step], streaks.widths_px[step], 0
        aside, points = 1j * way / max(abs(way), 1e-9), clip(int(abs(way)), 2, _MAX_POINTS)
        far_px = _FLANK_WIDTHS * own_px
        offsets_px = (-0.7 * own_px, 0.0, 0.7 * own_px, -2.2 * psf_px, 2.2 * psf_px, -far_px, far_px)
        lanes = (CORE, CORE, CORE, SHOULDER, SHOULDER, LEFT, RIGHT)
        for line in range(7):
            for point in range(points):
                place = streaks.tails[step] + way * (point + 0.5) / points + aside * offsets_px[line]
                x, y = nearest(place.real), nearest(place.imag)
                if 0 <= x < width and 0 <= y < height and mask[y, x] == FREE:
                    pixels[used, 0], pixels[used, 1], pixels[used, 2] = y, x, lanes[line]
                    sizes[step, lanes[line]] += 1
                    used += 1
        for lag in range(lags):
            for i in range(used * (slots[step, lag] >= 0)):
                count = count_at(ring, slots[step, lag], pixels[i, 0], pixels[i, 1])
                sums[step, lag, pixels[i, 2]] += min(count, saturation)
    return sums, sizes


def light_beyond(history: History, end: Step, velocity: complex, width_px: float, sign: float) -> float | None:
    """The brightest thing, in sigma, that a turn could have taken the track to. `velocity` points away from it.

    It must show in two frames. Noise is as dark as it is bright, so the darkest thing is taken off.
    """
    stride, found = stride_frames(abs(velocity), width_px), []
    onwards = 1 if ((end.head - end.tail) / (velocity or 1)).real > 0 else -1
    side = 2 * max(round(width_px), 1) + 1
    for frames in (2 * stride, 3 * stride):
        seq = end.seq + onwards * frames
        if not history.oldest_recent <= seq <= history.newest or math.isnan(history.time(seq)):
            return None
        last = (end.head + end.tail) / 2
        centre, reach = last + 0.75 * frames * velocity, min(0.6 * frames * abs(velocity), 48) + side
        left, top = (max(round(at - reach), 0) for at in (centre.real, centre.imag))
        window = np.s_[top : max(round(centre.imag + reach) + 1, 0), left : max(round(centre.real + reach) + 1, 0)]
        white = SIGMAS_OF_CODES.take(history.white[seq % RECENT_FRAMES][window]) * (history.mask[window] == FREE)
        if min(white.shape) <= side:
            return None
        sums = white.cumsum(axis=0, dtype=float).cumsum(axis=1)
        sums = sign * (sums[side:, side:] - sums[:-side, side:] - sums[side:, :-side] + sums[:-side, :-side])
        rows, columns = np.ogrid[: sums.shape[0], : sums.shape[1]]
        away = columns + 1j * rows + (complex(left, top) + (side + 1) * (0.5 + 0.5j) - last)
        sums = sums * ((away / (velocity or 1)).real > 0.2 * frames)  # its own train lies behind
        found.append((sums.max() + min(sums.min(), 0)) / side**2)
    return float(min(found))
