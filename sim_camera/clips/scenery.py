"""What stands around a camera: a skyline with lamps, trees in the wind, and the light that falls on them."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sim_camera.randomness import log_uniform

Image = NDArray[np.float32]


class Scenery:
    """Light is in units of the sky's. `covered` is true where the ground or a tree may be."""

    def __init__(self, rng: np.random.Generator, size: tuple[int, int], period_s: float, noise: float) -> None:
        self._rng, self._period_s, self._noise = rng, period_s, noise
        width, height = size
        rows, columns = np.mgrid[:height, :width].astype(np.float32)
        skyline = height * (rng.uniform(0.6, 0.95) + 0.06 * self._pattern((1, width), rng.uniform(5, 40)))
        skyline += height * (rng.random() < 0.45)
        twigs = self._pattern(rows.shape, rng.uniform(0.8, 3)) + (rows - skyline) / (height * rng.uniform(0.03, 0.15))
        self._top = int(np.argmax(np.append((twigs > -0.7).any(axis=1), True)))
        band = np.s_[self._top :]
        self._opacity = ndimage.gaussian_filter((twigs > -0.7).astype(np.float32), 0.8)[band]
        self._ground = log_uniform(rng, 0.15, 4) * np.exp(0.5 * self._pattern(rows.shape, rng.uniform(1, 8)))[band]
        self._sway_px, self._sway_hz = rng.uniform(0.3, 4) * (rng.random() < 0.6), log_uniform(rng, 0.2, 1.5)
        self._gusts = (columns[0] / rng.uniform(20, 150)).astype(np.float32)
        self._columns = columns[0]
        self._lamps = np.zeros((2, *self._opacity.shape), np.float32)  # the steady ones, and those that blink
        for row, column in rng.permutation(np.argwhere(self._opacity > 0.9))[: rng.choice([0, 3, 25])]:
            self._lamps[int(rng.random() < 0.25), row, column] = log_uniform(rng, 5, 400)
        self._lamps = ndimage.gaussian_filter(self._lamps, (0, 1.2, 1.2))
        self._glow = (1 + rng.uniform(0, 2) * (rng.random() < 0.5) * (rows / height) ** 3).astype(np.float32)
        self._lit_side = np.exp(-np.hypot(columns - rng.uniform(0, width), rows - rng.uniform(0, height)) / width)
        self._lit_side = (self._lit_side * np.exp(rng.uniform(0, 0.4) * self._pattern(rows.shape, 9))).astype(
            np.float32
        )
        self.covered = ndimage.maximum_filter(twigs > -0.7, 13)

    def around(self, sky: Image, seq: int, flare: float) -> Image:
        """`flare` is the light that a fireball or lightning throws on everything."""
        light, time_s = sky + (self._glow - 1), seq * self._period_s
        if self._opacity.size:
            sway = self._sway_px * np.sin(6.28 * self._sway_hz * time_s + self._gusts) * np.sin(1.1 * time_s + 1)
            opacity, ground = (self._moved(image, sway) for image in (self._opacity, self._ground))
            ground += self._noise * self._rng.standard_normal(ground.shape, np.float32)
            light[self._top :] += opacity * (ground - light[self._top :])
            light[self._top :] += self._lamps[0] * self._rng.normal(1, 0.05) + self._lamps[1] * (time_s % 1.3 < 0.4)
        return light * (1 + np.float32(flare) * self._lit_side) if flare > 0.002 else light

    def _moved(self, image: Image, sway_px: Image) -> Image:
        at = np.clip(self._columns + sway_px, 0, len(sway_px) - 1.001)
        left, share = at.astype(int), (at % 1).astype(np.float32)
        return np.asarray(image.take(left, axis=1) * (1 - share) + image.take(left + 1, axis=1) * share)

    def _pattern(self, shape: tuple[int, ...], size_px: float) -> Image:
        smooth = ndimage.gaussian_filter(self._rng.standard_normal(shape, np.float32), size_px)
        return np.asarray((smooth - smooth.mean()) / smooth.std())
