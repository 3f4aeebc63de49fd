"""The EMCCD: hot pixels, cosmic rays, noise and saturation."""

import math

import numpy as np
from numpy.typing import NDArray

from sim_camera.hostile.faults import SensorFaults
from sim_camera.hostile.readout import Readout
from sim_camera.noise import WORDS_PER_PIXEL, Amplifier, digitise, multiply, read_out
from sim_camera.randomness import Stream, generator
from sim_camera.settings import SimulationSettings

# Guesses, spread evenly in the logarithm from a few sigma of the default sky to far above it.
_HOT_ELECTRONS = (10, 500)
_COSMIC_RAY_ELECTRONS = (100, 3000)
_COSMIC_RAY_MAX_PX = 3


class Sensor:
    def __init__(self, settings: SimulationSettings, seed: int, faults: SensorFaults) -> None:
        self._faults, self._settings, self._seed = faults, settings, seed
        self._pixels = settings.width * settings.height
        self._first_counter = int(generator(seed, Stream.NOISE).integers(2**64, dtype=np.uint64))
        rng = generator(seed, Stream.HOT_PIXELS)
        self._hot = rng.choice(self._pixels, round(settings.hot_pixel_fraction * self._pixels), replace=False)
        self._hot_electrons = _log_uniform(rng, *_HOT_ELECTRONS, len(self._hot))
        self._readout = Readout(settings, seed)
        self._counts = np.empty((settings.height, settings.width), np.float32)

    def expose(self, seq: int, electrons: NDArray[np.float32], out: NDArray[np.uint16], gain_factor: float) -> None:
        """Fill `out` with a frame, given the mean photoelectrons. The sensor's own charge is added to `electrons`."""
        settings = self._settings
        electrons.reshape(-1)[self._hot] += self._hot_electrons
        self._add_cosmic_rays(seq, electrons)
        self._faults.add_charge(seq, electrons)
        # Each frame has its own run of counters, so noise cannot repeat: 2^64 of them last 30,000 years.
        counter = np.uint64((self._first_counter + seq * self._pixels * WORDS_PER_PIXEL) % 2**64)
        gain = np.float32(settings.gain_counts_per_electron * gain_factor * self._faults.gain_factor(seq))
        bias = np.float32(settings.bias_counts + self._faults.bias_offset_counts(seq))
        read_noise, top = np.float32(settings.read_noise_counts), np.float32(settings.saturation_counts)
        if self._readout.is_flawed:
            multiply(electrons.reshape(-1), counter, gain, self._counts.reshape(-1))
            self._readout.distort(seq, self._counts)
            digitise(self._counts.reshape(-1), counter, bias, read_noise, top, out.reshape(-1))
        else:
            read_out(electrons.reshape(-1), counter, Amplifier(gain, bias, read_noise, top), out.reshape(-1))
        self._faults.add_banding(seq, out)

    def _add_cosmic_rays(self, seq: int, electrons: NDArray[np.float32]) -> None:
        """Short, sharp tracks: the charge is freed in the silicon, so the lens does not blur it."""
        settings = self._settings
        rng = generator(self._seed, Stream.COSMIC_RAYS, seq)
        for _ in range(rng.poisson(settings.cosmic_rays_per_s * settings.frame_period_s)):
            x, y, angle = rng.uniform(0, (settings.width, settings.height, 2 * math.pi))
            length_px = rng.integers(1, _COSMIC_RAY_MAX_PX + 1)
            [charge] = _log_uniform(rng, *_COSMIC_RAY_ELECTRONS, 1)
            for step in range(length_px):
                column, row = math.floor(x + step * math.cos(angle)), math.floor(y + step * math.sin(angle))
                if 0 <= column < settings.width and 0 <= row < settings.height:
                    electrons[row, column] += charge / length_px


def _log_uniform(rng: np.random.Generator, low: float, high: float, count: int) -> NDArray[np.float32]:
    return (low * (high / low) ** rng.random(count)).astype(np.float32)
