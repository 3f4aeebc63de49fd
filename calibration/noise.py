"""The noise of the camera, learnt from the sky alone."""

from dataclasses import dataclass

import numpy as np

from calibration.sky import Array

_PEAK_SIGMA, _SPARSE_SHARE = 3.0, 0.05
_OUTLIER_DEVIATIONS = 8.0  # mean deviations, which are over six sigma
_MILD_SKEW, _MAX_SKEW = 0.5, 1.6  # of variance_per_count over sigma; a sky of 0.8 electrons has the second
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


def measure_noise(samples: Array) -> Noise:
    """From counts [frame, pixel] of sky pixels.

    Poisson light through a gamma-distributed gain g has cumulants 2 n g^2 and 6 n g^3, so the skew gives the
    gain without any knowledge of the bias.
    """
    counts = samples.astype(np.float32)
    frames = len(counts)
    residuals = counts - counts.mean(axis=0)
    residuals -= residuals.mean(axis=1, keepdims=True)
    spread, highest = float(np.abs(residuals).mean()), np.abs(residuals).max(axis=0)
    noise, skew = Noise(float(counts.mean()), spread**2, 0.0), 0.0
    for _ in range(3):
        # Beyond the noise, whose tail grows with its skew, and short of a meteor or a cosmic ray.
        kept = residuals[:, highest <= _OUTLIER_DEVIATIONS * (1 + skew**2) * spread]
        if not kept.size or spread == 0:
            break
        squares = kept * kept
        second = float(squares.mean()) * frames / (frames - 1)
        third = float((squares * kept).mean()) * frames**2 / ((frames - 1) * (frames - 2))
        skew = min(max(2 * third / (3 * second**1.5), 0.0), _MAX_SKEW)
        noise = Noise(noise.sky_counts, second, skew * second**0.5)
        if skew < _MILD_SKEW:
            break
    return noise
