"""The noise of the camera, learnt from the sky alone."""

from dataclasses import dataclass

import numpy as np

from detect.compiled import Array

MIN_TWINKLING = 0.05  # taken even in still air, as stars also drift and dim behind haze
_PEAK_SIGMA, _SPARSE_SHARE = 3.0, 0.05
_MAX_SAMPLES = 16_384  # pixels; over 32 frames they give the skewness to 1%


@dataclass(frozen=True)
class Noise:
    """Counts of a sky pixel. Light adds `variance_per_count` of variance for each count: twice the EM gain."""

    sky_counts: float
    variance: float
    variance_per_count: float

    @property
    def bias_counts(self) -> float:
        """The level without light. Noise with no skew cannot tell it, and then it is taken as zero."""
        return max(self.sky_counts - self.variance / max(self.variance_per_count, 1e-9), 0.0)


def sky_pixels(mean: Array, usable: Array, low_percentile: float, high_percentile: float) -> Array:
    """Flat indices of star-free pixels. Neighbours decide, as a pixel's own noise would bias the choice."""
    width = mean.shape[1]
    candidates = np.flatnonzero(usable[1:-1]) + width
    candidates = candidates[:: max(1, len(candidates) // (2 * _MAX_SAMPLES)) | 1]
    if not len(candidates):
        return np.arange(min(mean.size, _MAX_SAMPLES))
    around = sum(mean.ravel()[candidates + step] for step in (-width, -1, 1, width))
    low, high = np.percentile(around, [low_percentile, high_percentile], method="nearest")
    return candidates[(around >= low) & (around <= high)]


def hidden_variance(samples: Array) -> float:
    """For frames that keep only what stood out, as maxpixel files and hard-compressed video do; else 0.

    Their pixels mostly repeat. The few that do not were peaks of the noise, some three sigma high.
    """
    departures = np.abs(samples - np.median(samples, axis=0))
    peaks = departures[departures > 0]
    return float(np.median(peaks) / _PEAK_SIGMA) ** 2 if 0 < len(peaks) < _SPARSE_SHARE * samples.size else 0.0


def measure_twinkling(mean: Array, variance: Array, noise: Noise) -> float:
    """The sigma of a star's light over its mean, from what the brighter stars show beyond their shot noise."""
    floor = np.minimum(np.minimum(mean[:-10, 5:-5], mean[10:, 5:-5]), np.minimum(mean[5:-5, :-10], mean[5:-5, 10:]))
    starlight = mean[5:-5, 5:-5] - floor
    bright = starlight > 30 * noise.variance**0.5
    if np.count_nonzero(bright) < 20:
        return MIN_TWINKLING
    beyond = variance[5:-5, 5:-5][bright] - noise.variance - noise.variance_per_count * starlight[bright]
    return max(float(np.percentile(beyond / starlight[bright] ** 2, 75)), MIN_TWINKLING**2) ** 0.5


def measure_noise(samples: Array) -> Noise:
    """From counts [frame, pixel] of sky pixels.

    Poisson light through a gamma-distributed gain g has cumulants 2 n g^2 and 6 n g^3, so the skew gives the
    gain without any knowledge of the bias.
    """
    counts = samples.astype(np.float32)
    frames = len(counts)
    residuals = counts - counts.mean(axis=0)
    residuals -= residuals.mean(axis=1, keepdims=True)
    spread = np.abs(residuals).mean()
    # Eight mean deviations are over six sigma: beyond the noise, and short of a meteor or a cosmic ray.
    residuals = residuals[:, np.abs(residuals).max(axis=0) <= 8 * spread]
    if not residuals.size or spread == 0:
        return Noise(float(counts.mean()), float(spread) ** 2, 0.0)
    squares = residuals * residuals
    second = float(squares.mean()) * frames / (frames - 1)
    third = float((squares * residuals).mean()) * frames**2 / ((frames - 1) * (frames - 2))
    # Past 0.8 sigma the square root would flatten the lower half of the noise.
    per_count = min(max(2 * third / (3 * second), 0.0), 0.8 * second**0.5)
    return Noise(float(counts.mean()), second, per_count)
