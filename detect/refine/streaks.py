"""The pixels of each frame's streak, and the model of their light."""

from typing import NamedTuple, Self

import numpy as np

from detect.model.motion import Motion
from detect.refine.cutout import Cutout
from detect.tracks.template import Swath
from kernels.allocation import new_array
from kernels.arrays import BOOL_1D, C128_1D, F32_1D, F64_1D, F64_2D, I64_1D
from kernels.decorators import Array, kernel, u64


class Streaks(NamedTuple):
    """Pixels near the streaks of some of a cutout's frames, frame after frame; `frame` counts within `seqs`."""

    seqs: I64_1D
    frame: I64_1D
    places: C128_1D
    light: F64_1D
    sky_variance: F32_1D
    variance_per_count: float
    saturated: BOOL_1D
    weight: F64_1D  # 1 / variance

    @classmethod
    def near(cls, cutout: Cutout, motion: Motion, rows: Array, reach_px: float, slack_px: float = 0.0) -> Self:
        """`rows` chooses among the cutout's frames."""
        seqs, margin_px = cutout.seqs[rows], reach_px + slack_px
        tails, heads = motion.distance(seqs + 0.0) - margin_px, motion.distance(seqs + 1.0) + margin_px
        frame, pixel = _between(motion.local(cutout.places), float(reach_px), tails, heads)
        row = rows[frame]
        at = row * len(cutout.places) + pixel
        variance, saturated = cutout.variance[pixel], cutout.saturated.take(at)
        light = cutout.light.take(at).astype(float)
        places, weight = cutout.places[pixel] - cutout.shifts[row], ~saturated / variance.astype(float)
        return cls(seqs, frame, places, light, variance, float(cutout.variance_per_count), saturated, weight)

    def total(self, values: Array) -> Array:
        """Sums over each frame."""
        return np.bincount(self.frame, values, len(self.seqs))

    def products(self, columns: Array) -> Array:
        """The weighted sums [frame, i, j] of columns[i] x columns[j]."""
        return np.asarray(_products(columns, self.weight, self._starts()))

    def _starts(self) -> Array:
        return np.searchsorted(self.frame, np.arange(len(self.seqs) + 1))

    def swath(self, motion: Motion) -> Swath:
        """For the swarm, with the brightest pixels held down so that a cosmic ray does not draw it."""
        local, scale = motion.local(self.places), 1 / np.sqrt(self.sky_variance)
        snr = np.where(self.saturated, 1e3, self.light * scale)
        value = np.where(snr > 4, 4 * np.sqrt(np.maximum(snr, 4) / 4), snr)
        columns = local.real, local.imag, self.seqs[self.frame] - motion.time, value, scale / scale.max(initial=1e-30)
        along, across, elapsed, value, weight = (column.astype(np.float32) for column in columns)
        return Swath(along, across, elapsed, value, weight, self._starts())


@kernel
def _between(local: C128_1D, reach: float, tails: F64_1D, heads: F64_1D) -> tuple[Array, Array]:
    """Each frame and pixel, where that lies near the line and between the frame's tail and head."""
    near, alongs, count = new_array(len(local) + 1, np.int64), new_array(len(local) + 1, np.float64), 0
    for pixel in range(len(local)):
        near[count], alongs[count] = pixel, local[pixel].real
        count += abs(local[pixel].imag) <= reach
    total = 0
    for frame in range(len(tails)):
        for i in range(count):
            total += (tails[frame] <= alongs[i]) & (alongs[i] <= heads[frame])
    frames, pixels, found = new_array(total + 1, np.int64), new_array(total + 1, np.int64), 0
    for frame in range(len(tails)):
        for i in range(count):
            frames[found], pixels[found] = frame, near[i]
            found += (tails[frame] <= alongs[i]) & (alongs[i] <= heads[frame])
    return frames[:total], pixels[:total]


@kernel
def _products(columns: F64_2D, weight: F64_1D, starts: I64_1D) -> Array:
    out = new_array((len(starts) - 1, len(columns), len(columns)), np.float64)
    for frame in range(len(out)):
        for i in range(len(columns)):
            for j in range(i + 1):
                total = 0.0
                for pixel in range(u64(starts[frame]), u64(starts[frame + 1])):
                    total += weight[pixel] * columns[i, pixel] * columns[j, pixel]
                out[frame, i, j] = out[frame, j, i] = total
    return out
