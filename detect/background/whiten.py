"""The per-pixel work of the background model."""

from typing import NamedTuple

import numpy as np

from detect.background.equalise import between_tiles
from detect.compiled import Array, clip, f32, inlined, kernel
from detect.history import FREE, SATURATED, WHITE_UNIT

CLIP_SIGMA = 3.5  # of what a frame may teach the model, so that a meteor leaves little trace in it
# Stars vary by some 8% from frame to frame, in step over the six or so pixels that a streak's filter crosses.
_TWINKLE, _MAX_SHARED, _STAR_REACH_PX = 0.2, 5.0, 5


class Maps(NamedTuple):
    """The model, each [row, column]. The trend is the mean's change a frame, which follows drifting stars."""

    mean: Array
    trend: Array
    variance: Array
    twinkle: Array  # 8 bits: the 256ths by which a star's pixel is damped


class Levels(NamedTuple):
    """What holds for one whole frame."""

    scale: float  # equalised = counts * scale + shift - the local sky
    shift: float
    sky_change: float  # the typical local sky
    variance_per_count: float
    variance_factor: float
    min_variance: float
    white_centre: float
    white_factor: float
    saturation: float
    rate: float  # at which the mean is learnt


@inlined
def _variance(variance: float, sky: float, levels: Levels) -> float:
    """Sky that brightens in one place brings its shot noise with it."""
    local = variance + f32(levels.variance_per_count) * (sky - f32(levels.sky_change))
    return max(max(local, f32(0.5) * variance) * f32(levels.variance_factor), f32(levels.min_variance))


@kernel
def relative_variance(frame: Array, maps: Maps, sky_rows: Array, mask: Array, levels: Levels) -> float:
    """The frame's clipped variance over the model's, from every eighth row."""
    mean, _, variance, _ = maps
    scale, shift = f32(levels.scale), f32(levels.shift)
    total, count = 0.0, 0.0
    for y in range(3, frame.shape[0], 8):
        above, below, share = between_tiles(y, len(sky_rows))
        squares, used = f32(0), f32(0)
        for x in range(frame.shape[1]):
            sky = sky_rows[above, x] + share * (sky_rows[below, x] - sky_rows[above, x])
            residual = f32(frame[y, x]) * scale + shift - sky - mean[y, x]
            weight = f32(mask[y, x] == FREE)
            squares += weight * min(residual * residual / _variance(variance[y, x], sky, levels), f32(CLIP_SIGMA**2))
            used += weight
        total, count = total + squares, count + used
    return total / count if count else 1.0


@kernel
def whiten_and_learn(
    raw: Array, frame: Array, maps: Maps, sky_rows: Array, mask: Array, levels: Levels, counts: Array, white: Array
) -> tuple[float, float]:
    """Fills `counts` and `white`, and returns the mean and mean square of the whitened, clipped, unmasked pixels.

    With t the residual in sigma and s = variance_per_count / sigma, 2 (sqrt(1 + s t) - 1) / s is the square root
    of bias-free counts, which makes EMCCD noise near Gaussian. It is written here so as to hold at s = 0.
    Each row then teaches the model while it is in the cache.
    """
    mean, _, variance, twinkle = maps
    scale, shift, per_count = f32(levels.scale), f32(levels.shift), f32(levels.variance_per_count)
    centre, factor, saturation = f32(levels.white_centre), f32(levels.white_factor), f32(levels.saturation)
    height, width = frame.shape
    skies, residuals, sigmas = np.empty(width, f32), np.empty(width, f32), np.empty(width, f32)
    total, total_squares, count = 0.0, 0.0, 0.0
    for y in range(height):
        above, below, share = between_tiles(y, len(sky_rows))
        for x in range(width):
            sky = skies[x] = sky_rows[above, x] + share * (sky_rows[below, x] - sky_rows[above, x])
            equalised = f32(frame[y, x]) * scale + shift - sky
            kept = clip(equalised + f32(0.5), f32(0), f32(SATURATED - 1))
            counts[y, x] = np.int32(f32(SATURATED) if f32(raw[y, x]) >= saturation else kept)
            residuals[x] = equalised - mean[y, x]
        row_sum, row_squares, used = f32(0), f32(0), f32(0)
        for x in range(width):
            sigma = sigmas[x] = np.sqrt(_variance(variance[y, x], skies[x], levels))
            inverse_sigma = f32(1) / sigma
            t, s = residuals[x] * inverse_sigma, min(per_count * inverse_sigma, f32(0.8))
            root = f32(2) * t / (f32(1) + np.sqrt(max(f32(1) + s * t, f32(0.04)))) + f32(0.25) * s
            weight = f32(mask[y, x] == FREE)
            value = weight * (root - centre) * factor
            damped = value * (f32(WHITE_UNIT) - f32(WHITE_UNIT / 256) * f32(twinkle[y, x]))
            white[y, x] = np.int32(np.rint(clip(damped, f32(-5 * WHITE_UNIT), f32(500 * WHITE_UNIT))))
            value = clip(value, f32(-4), f32(4))
            row_sum, row_squares, used = row_sum + value, row_squares + value * value, used + weight
        total, total_squares, count = total + row_sum, total_squares + row_squares, count + used
        _learn(maps, y, residuals, skies, sigmas, levels)
    return (total / count, total_squares / count) if count else (0.0, 1.0)


@inlined
def _learn(maps: Maps, y: int, residuals: Array, skies: Array, sigmas: Array, levels: Levels) -> None:
    """Moves a row of the model towards a frame: a critically damped level-and-trend filter, and a running variance."""
    mean, trend, variance, _ = maps
    rate, trend_rate, slow = f32(levels.rate), f32(levels.rate * levels.rate / 4), f32(levels.rate / 4)
    for x in range(len(residuals)):
        sky, sigma = skies[x], sigmas[x]
        residual = clip(residuals[x], f32(-CLIP_SIGMA) * sigma, f32(CLIP_SIGMA) * sigma)
        # A little of the sky's change is learnt at full rate, which ties the mean to the frames; a flash is not.
        error = residual + clip(sky, f32(-0.1) * sigma, f32(0.1) * sigma)
        slope = trend[y, x] + trend_rate * error - f32(1 / 1024) * trend[y, x]
        trend[y, x] = slope if abs(slope) > f32(1e-12) else f32(0)  # denormal numbers are slow
        mean[y, x] += rate * error + slope + slow * sky
        variance[y, x] = max(variance[y, x] + slow * (residual * residual - variance[y, x]), f32(levels.min_variance))


@kernel
def find_twinkle(maps: Maps, first_row: int, row_step: int) -> None:
    """A star twinkles in all its pixels at once, so to a matched filter it is noisier than each pixel shows."""
    mean, _, variance, twinkle = maps
    height, width = mean.shape
    floor, reach = np.empty(width, f32), _STAR_REACH_PX
    for y in range(first_row, height, row_step):
        here, above, below = mean[y], mean[max(y - reach, 0)], mean[min(y + reach, height - 1)]
        for x in range(width):
            floor[x] = min(above[x], below[x])
        left, right = floor[reach:], here[reach:]
        for x in range(width - reach):
            left[x] = min(left[x], here[x])
        for x in range(width - reach):
            floor[x] = min(floor[x], right[x])
        for x in range(width):
            shared = min((f32(_TWINKLE) * max(here[x] - floor[x], f32(0))) ** 2 / variance[y, x], f32(_MAX_SHARED))
            twinkle[y, x] = np.int32(f32(256) - f32(256) / np.sqrt(f32(1) + shared))


@kernel
def first_estimate(frames: Array, offsets: Array, sigma: float, maps: Maps) -> None:
    """Each pixel's mean and variance over frames [frame, row, column], with a passing meteor clipped away."""
    mean, _, variance, _ = maps
    count, height, width = frames.shape
    sums, squares, limit = np.zeros(width, f32), np.zeros(width, f32), np.zeros(width, f32)
    for y in range(height):
        mean[y], limit[:] = frames[0, y], 1e5
        for _ in range(5):
            sums[:], squares[:] = 0, 0
            for f in range(count):
                for x in range(width):
                    residual = clip(f32(frames[f, y, x]) - offsets[f] - mean[y, x], -limit[x], limit[x])
                    sums[x] += residual
                    squares[x] += residual * residual
            for x in range(width):
                step = sums[x] / count
                mean[y, x] += step
                variance[y, x] = max(squares[x] - step * sums[x], 0) / (count - 1)
                limit[x] = max(f32(2.5) * np.sqrt(variance[y, x]), f32(CLIP_SIGMA * sigma))
