"""The pixels of each frame's streak, and the model of their light."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from detect.compiled import Array
from detect.refine.cutout import Cutout
from detect.tracks.motion import Motion
from detect.tracks.template import Swath

_MODEL_ERROR = 0.03  # of a pixel's light: no real streak is exactly Gaussian
_OUTLIER_SIGMA = 5.0


@dataclass(frozen=True)
class Streaks:
    """Pixels near the streaks of some of a cutout's frames, frame after frame; `frame` counts within `seqs`."""

    seqs: Array
    frame: Array
    places: Array
    light: Array
    sky_variance: Array
    variance_per_count: float
    saturated: Array
    weight: Array  # 1 / variance

    @classmethod
    def near(cls, cutout: Cutout, motion: Motion, rows: Array, reach_px: float, slack_px: float = 0.0) -> Self:
        """`rows` chooses among the cutout's frames."""
        local, seqs = (cutout.places - motion.place) / motion.heading, cutout.seqs[rows]
        pixels = np.flatnonzero(np.abs(local.imag) <= reach_px)
        along, margin = local.real[pixels], reach_px + slack_px
        tails, heads = motion.distance(seqs[:, None] + 0.0), motion.distance(seqs[:, None] + 1.0)
        frame, chosen = np.divmod(np.flatnonzero((along >= tails - margin) & (along <= heads + margin)), len(along))
        row, pixel = rows[frame], pixels[chosen]
        variance, saturated = cutout.variance[pixel], cutout.saturated[row, pixel]
        light = cutout.light[row, pixel].astype(float)
        places, weight = cutout.places[pixel] - cutout.shifts[row], ~saturated / variance
        return cls(seqs, frame, places, light, variance, cutout.variance_per_count, saturated, weight)

    def total(self, values: Array) -> Array:
        """Sums over each frame."""
        return np.bincount(self.frame, values, len(self.seqs))

    def reweighted(self, model: Array) -> Self:
        """With the shot noise of the model's light, and with little say for what lies far from it."""
        lit = np.maximum(model, 0)
        variance = self.sky_variance + self.variance_per_count * lit + (_MODEL_ERROR * lit) ** 2
        outlying = np.maximum((self.light - model) ** 2 / (variance * _OUTLIER_SIGMA**2), 1)
        return replace(self, weight=~self.saturated / (variance * outlying**2))

    def swath(self, motion: Motion) -> Swath:
        """For the swarm, with the brightest pixels held down so that a cosmic ray does not draw it."""
        local, scale = (self.places - motion.place) / motion.heading, 1 / np.sqrt(self.sky_variance)
        snr = np.where(self.saturated, 1e3, self.light * scale)
        value = np.where(snr > 4, 4 * np.sqrt(np.maximum(snr, 4) / 4), snr)
        columns = local.real, local.imag, self.seqs[self.frame] - motion.time, value, scale / scale.max(initial=1e-30)
        along, across, elapsed, value, weight = (column.astype(np.float32) for column in columns)
        return Swath(along, across, elapsed, value, weight, np.searchsorted(self.frame, np.arange(len(self.seqs) + 1)))
