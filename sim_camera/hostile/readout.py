"""What a poor readout does between the gain register and the converter: trails of charge, and a stray tone."""

import math

import numpy as np
from numpy.typing import NDArray

from kernels.cache import cached_kernel
from sim_camera.randomness import Stream, generator
from sim_camera.settings import SimulationSettings

Image = NDArray[np.float32]

# Guesses. The tone is locked to neither the row clock nor the frame clock, so its bands slant and creep.
_BAND_SPACING_PX = (10, 40)
_BAND_SLANT_DEG = (20, 70)
_CREEP_TURNS_PER_FRAME = (0.05, 0.35)
_DRIFT_TURNS = 0.4  # Its oscillator wanders, so the creep is not quite even.
_DRIFT_PERIOD_FRAMES = (150, 400)


class Readout:
    def __init__(self, settings: SimulationSettings, seed: int) -> None:
        self._hostile = hostile = settings.hostile
        self.is_flawed = bool(hostile.trail_share or hostile.column_trail_share or hostile.pickup_counts)
        rng = generator(seed, Stream.PICKUP)
        slant_rad = math.radians(rng.uniform(*_BAND_SLANT_DEG) + 90 * rng.integers(4))
        rad_per_px = math.tau / rng.uniform(*_BAND_SPACING_PX)
        across_rad = rad_per_px * math.cos(slant_rad) * np.arange(settings.width)
        self._across = np.array([np.cos(across_rad), np.sin(across_rad)], np.float32)
        self._down_rad = rad_per_px * math.sin(slant_rad) * np.arange(settings.height)
        self._creep_turns = rng.uniform(*_CREEP_TURNS_PER_FRAME)
        self._drift_frames = rng.uniform(*_DRIFT_PERIOD_FRAMES)

    def distort(self, seq: int, counts: Image) -> None:
        """Change the multiplied charge, given in counts above the bias, in place."""
        hostile = self._hostile
        if hostile.column_trail_share:
            _trail_columns(counts, np.float32(hostile.column_trail_share))
        if hostile.trail_share:
            _trail_rows(counts, np.float32(hostile.trail_share))
        if hostile.pickup_counts:
            turns = self._creep_turns * seq + _DRIFT_TURNS * math.sin(math.tau * seq / self._drift_frames)
            down_rad = self._down_rad + math.tau * (turns % 1)
            down = hostile.pickup_counts * np.array([np.sin(down_rad), np.cos(down_rad)])
            _add_tone(counts, down.astype(np.float32), self._across)


@cached_kernel(fastmath=True)
def _trail_rows(counts: Image, share: np.float32) -> None:
    """A pixel hands on a share of what it received too, so the trail is geometric."""
    kept = np.float32(1) - share
    for j in range(counts.shape[0]):
        held = np.float32(0)
        for i in range(counts.shape[1]):
            held = counts[j, i] + share * held
            counts[j, i] = kept * held


@cached_kernel(fastmath=True)
def _trail_columns(counts: Image, share: np.float32) -> None:
    kept, held = np.float32(1) - share, np.zeros(counts.shape[1], np.float32)
    for j in range(counts.shape[0]):
        for i in range(counts.shape[1]):
            held[i] = counts[j, i] + share * held[i]
            counts[j, i] = kept * held[i]


@cached_kernel(fastmath=True)
def _add_tone(counts: Image, down: Image, across: Image) -> None:
    """sin(a + b) = sin a cos b + cos a sin b, which spares a sine for each pixel."""
    for j in range(counts.shape[0]):
        sine, cosine = down[0, j], down[1, j]
        for i in range(counts.shape[1]):
            counts[j, i] += sine * across[0, i] + cosine * across[1, i]
