"""What a camera watched, and what it saw."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calibration.plate import Plate
from calibration.psf import streak_area_px
from calibration.sky import Array, Place
from detect.model.trials import cells_at, lit_frames
from flux.association import SkyPath


class Tracks(NamedTuple):
    """What decides whether tracks are found: numbers, or arrays of them."""

    snr: Array  # that a filter which knew the track would reach
    x: Array
    y: Array
    speed_px: Array
    frames: Array


@dataclass(frozen=True, eq=False)
class Spell:
    """Up to a minute of searching under one sky. Its maps are [row, column] of coarse cells."""

    camera: str
    begin_time: float
    end_time: float
    plate: Plate
    period_s: float
    psf_sigma_px: float
    max_speed_px_per_frame: float
    gains: Array  # a pixel's sigmas for a count of a pick's sum; 0 where masked, or where no stars were seen
    zero_points_mag: Array
    trials: Array  # [trial, column], as in `detect.model.trials`
    masked_share: float = 0.0
    cloud_share: float = 0.0
    moon_altitude_deg: float = -90.0
    moon_lit_share: float = 0.0

    @property
    def place(self) -> Place:
        assert self.plate.place
        return self.plate.place

    @property
    def size(self) -> tuple[int, int]:
        return self.plate.width, self.plate.height

    @property
    def hours(self) -> float:
        return (self.end_time - self.begin_time) / 3600

    @property
    def sigmas_at_mag_0(self) -> Array:
        """For each cell, and a last 0 for what lies outside the frame."""
        return np.append(self.gains * 10 ** (0.4 * self.zero_points_mag), 0)

    def cells(self, pixels: Array) -> Array:
        return cells_at(pixels, self.size, self.gains.shape)


@dataclass(frozen=True, eq=False)
class SeenMeteor:
    path: SkyPath
    pixels: Array  # [pick, 2]
    sums: Array
    speed_px: float
    peak_mag: float | None

    def track_in(self, spell: Spell) -> Tracks:
        lights = self.sums * np.append(spell.gains, 0)[spell.cells(self.pixels.clip(0, np.array(spell.size) - 1))]
        weights = np.maximum(np.convolve(lights, (1, 2, 1), "same"), 0) + 1e-9  # smooth, or the noise would count
        snr = weights @ lights / np.linalg.norm(weights) / streak_area_px(spell.psf_sigma_px, self.speed_px) ** 0.5
        x, y = weights**2 @ self.pixels / (weights @ weights)
        return Tracks(snr, x, y, np.array(self.speed_px), lit_frames(weights**2))
