"""Adds meteors to recorded frames, with the camera's own blur, vignetting and noise."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from acquisition import Frame
from sim_camera import Meteor
from sim_camera.psf import Psf
from sim_camera.streaks import Streak, streaks

Image = NDArray[np.float32]

# The highest of an FF block's 256 values lies this many sigma above their mean.
BLOCK_MAXIMUM_SIGMAS = 2.8


@dataclass(frozen=True)
class CameraResponse:
    """How a camera turns a meteor into counts."""

    zero_point_mag: float
    psf_sigma_px: float
    variance_per_count: float  # that light adds
    saturation_counts: float
    flat: Image


class Injector:
    def __init__(self, response: CameraResponse, meteors: Iterable[Meteor], rng: np.random.Generator) -> None:
        self._response, self._rng = response, rng
        self._streaks: dict[int, list[Streak]] = defaultdict(list)
        psf = Psf(response.psf_sigma_px)
        for meteor in meteors:
            for streak in streaks(meteor, psf, response.flat, 10 ** (0.4 * response.zero_point_mag))[0]:
                self._streaks[streak.seq].append(streak)

    def into_frames(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            pixels = frame.pixels.copy()
            for streak in self._streaks.get(frame.seq, ()):
                pixels[streak.window] = self._lit(pixels[streak.window], streak)
            yield replace(frame, pixels=pixels)

    def into_block(self, frames: Iterable[Frame], mean: Image, highest: Image) -> Iterator[Frame]:
        """An FF block keeps each pixel's highest value alone, so a meteor shows only where it beats that."""
        sigma, highest = (highest - mean) / BLOCK_MAXIMUM_SIGMAS, highest.copy()
        winner = np.full(mean.shape, -1)
        for seq, own in self._streaks.items():
            for streak in own:
                window = streak.window
                lit = self._lit(self._rng.normal(mean[window], sigma[window]), streak)
                wins = (lit > highest[window]) & (streak.electrons > 0.05 * sigma[window])
                highest[window][wins], winner[window][wins] = lit[wins], seq
        won = np.nonzero(winner >= 0)
        for frame in frames:
            pixels = frame.pixels.copy()
            pixels[won] = np.where(winner[won] == frame.seq, highest[won], mean[won])
            yield replace(frame, pixels=pixels)

    def _lit(self, counts: NDArray, streak: Streak) -> NDArray[np.float64]:
        light = streak.electrons * self._response.flat[streak.window]
        noisy = self._rng.normal(light, np.sqrt(self._response.variance_per_count * light))
        # Rounding at random keeps light that is under half a count, as the camera's own noise would.
        lit = np.floor(counts + noisy + self._rng.random(light.shape))
        return np.clip(lit, 0, np.maximum(counts, self._response.saturation_counts))
