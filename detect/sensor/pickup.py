"""Electrical pickup: tones in the readout, which draw bands that creep from frame to frame.

A tone's pitch is steady, and is found in the spectrum of the rows. Its phase need not be, so each row gets its own.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detect.model.claims import if_free
from detect.model.sky_maps import FrameView, SkySheets, sky_row
from kernels.allocation import new_array
from kernels.arrays import F32_3D
from kernels.decorators import Array, clip, f32, rare_kernel

_SAMPLE_ROWS, _MEMORY_LOOKS = 64, 16
_OVERSAMPLING = 4  # of the spectrum; the pitch must be good to a thirtieth of a cycle over the row
_CONTINUUM_CYCLES = 25
_MIN_CYCLES = 4  # in a row; the sky's own model follows anything slower
_MIN_EXCESS, _SURE_SIGMA = 0.3, 7.0  # of a peak over the continuum
_SPECKLE = 8.0
_ANCHOR_RATE = 1 / 16  # at which the mean learns what is taken out; nothing else would check it at a tone's pitch
_MAX_TONES = 4
_CLIP_SIGMA = 3.5


class Pickup:
    def __init__(self, width: int) -> None:
        self._width = width
        self.restart()

    def restart(self) -> None:
        self._power = np.zeros(_OVERSAMPLING * self._width // 2 + 1)
        self._looks = 0
        self._waves = np.zeros((0, 2, self._width), f32)  # [tone, cosine or sine, column]
        self.amplitude_sigma = 0.0  # of all tones together, over the sky's noise

    def look(self, frame: Array, mean: Array, variance: Array) -> None:
        """Add some rows of a frame, with its tones still in it, to the spectrum."""
        rows = np.s_[1 :: max(len(frame) // _SAMPLE_ROWS, 1)]
        noise = frame[rows] - mean[rows]
        noise = np.clip((noise - np.median(noise[:, ::8])) / np.sqrt(variance[rows]), -_CLIP_SIGMA, _CLIP_SIGMA)
        spectra = np.fft.rfft(noise - noise.mean(axis=1, keepdims=True), _OVERSAMPLING * self._width)
        self._looks = min(self._looks + 1, _MEMORY_LOOKS)
        self._power += ((spectra.real**2 + spectra.imag**2).mean(axis=0) - self._power) / self._looks
        self._rows_seen = self._looks * len(noise)

    def find_tones(self) -> None:
        padded = np.pad(self._power[::_OVERSAMPLING], _CONTINUUM_CYCLES // 2, "reflect")
        continuum = np.median(sliding_window_view(padded, _CONTINUUM_CYCLES), axis=1).repeat(_OVERSAMPLING)
        excess = self._power / (continuum[: len(self._power)] + 1e-9) - 1
        # Structure in the sky lifts the continuum, and its spectrum is speckled with peaks of its own.
        excess[excess < _SPECKLE * (1 - np.median(continuum) / (continuum[: len(excess)] + 1e-9))] = 0
        excess[: _MIN_CYCLES * _OVERSAMPLING] = 0
        around, bins = np.r_[self._power, self._power[-2]], np.arange(len(excess))
        pitches, amplitudes = list[float](), list[float]()
        while len(pitches) < _MAX_TONES:
            peak = int(excess.argmax())
            if (height := excess[peak]) < max(_MIN_EXCESS, _SURE_SIGMA / self._rows_seen**0.5):
                break
            below, top, above = around[peak - 1 : peak + 2]
            shift = np.clip((above - below) / max(2 * (2 * top - below - above), 1e-9), -1, 1)
            pitches.append(2 * np.pi * (peak + shift) / (_OVERSAMPLING * self._width))
            amplitudes.append(2 * (height / self._width) ** 0.5)
            cycles_off = np.abs(bins - peak) / _OVERSAMPLING
            excess = np.where(cycles_off < 1.5, 0, excess - 1.5 * height / (np.pi * cycles_off + 1e-9) ** 2)  # lobes
        phases = np.outer(pitches, np.arange(self._width))
        self._waves = np.stack([np.cos(phases), np.sin(phases)], axis=1).astype(f32)
        self.amplitude_sigma = float(np.linalg.norm(amplitudes))

    def remove(self, view: FrameView, sheets: SkySheets, sigma: float) -> None:
        _remove_tones(view, sheets, sigma * (1 + self.amplitude_sigma / 2), self._waves)


@rare_kernel
def _remove_tones(view: FrameView, sheets: SkySheets, sigma: float, waves: F32_3D) -> None:
    (frame, mean, variance, owner, _), (height, width) = view, view.frame.shape
    line, weights, limit = new_array(width, f32), new_array(width, f32), f32(_CLIP_SIGMA * sigma)
    noisy = f32(2 * sigma * sigma)
    for y in range(height):
        sky_row(sheets, y, line)
        for x in range(width):
            weights[x] = if_free(owner[y, x]) * min(noisy / variance[y, x], f32(1))
            line[x] = weights[x] * clip(frame[y, x] - mean[y, x] - line[x], -limit, limit)
        for tone in range(len(waves)):
            cosines, sines = waves[tone, 0], waves[tone, 1]
            a = b = a_norm = b_norm = f32(0)
            for x in range(width):
                a, a_norm = a + line[x] * cosines[x], a_norm + weights[x] * cosines[x] ** 2
                b, b_norm = b + line[x] * sines[x], b_norm + weights[x] * sines[x] ** 2
            a, b = a / (a_norm + f32(4)), b / (b_norm + f32(4))
            for x in range(width):
                wave = a * cosines[x] + b * sines[x]
                frame[y, x] -= f32(1 - _ANCHOR_RATE) * wave
                mean[y, x] += f32(_ANCHOR_RATE) * wave
