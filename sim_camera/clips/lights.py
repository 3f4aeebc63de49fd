"""Moving lights as varied as those that ordinary cameras see."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sim_camera.hostile.movers import Mover, NearMover, Points
from sim_camera.meteors import Floats, Meteor


@dataclass(frozen=True)
class VariedMeteor(Meteor):
    """A lens bends its path, and perspective may quicken it. Its light may peak at any time, and flicker."""

    bend_per_px: float = 0.0
    quickening: float = 0.0
    skew: float = 1.0
    flicker: float = 0.0

    def position(self, frame: ArrayLike) -> tuple[Floats, Floats]:
        age, life = np.asarray(frame, np.float64) - self.start_frame, self.duration_frames
        along = self.speed_px_per_frame * age * (1 + (self.quickening - self.slowing) * age / (2 * life))
        aside = self.bend_per_px * along * (along - self.speed_px_per_frame * life)
        offsets = (along + 1j * aside) * np.exp(1j * math.radians(self.direction_deg))
        return self.x + offsets.real, self.y + offsets.imag

    def _smooth(self, phase: Floats) -> Floats:
        phase = np.clip(phase, 0, 1)
        ripple = sum(np.sin(rate * self.duration_frames * phase + rate * self.x) for rate in (0.37, 0.9, 2.1))
        return super()._smooth(phase**self.skew) * np.exp(self.flicker * ripple / 1.2)


@dataclass(frozen=True)
class Wanderer(NearMover):
    """A straight flight with swerves, each a pair of amplitudes along and across in pixels, and radians a frame.

    It beats its wings. With `lit_frames` it is lit only for about so long, as by a lamp's beam or the Sun's glint.
    """

    swerves: tuple[tuple[float, float, float], ...] = ()
    beat_frames: float = 1.0
    beat_depth: float = 0.0
    lit_frames: float = math.inf

    def points(self, seq: int) -> Points:
        x, y, light = super().points(seq)
        ages = self._ages(seq)
        envelope = np.exp(-0.5 * ((ages - self.duration_frames / 2) / self.lit_frames) ** 2)
        return x, y, light * envelope * (1 + self.beat_depth * np.sin(math.tau * ages / self.beat_frames))

    def _position(self, ages: Floats, sideways_px: float = 0) -> tuple[Floats, Floats]:
        local = (self.speed_px_per_frame * ages).astype(complex)
        for along_px, across_px, rate in self.swerves:
            local += along_px * np.cos(rate * ages + self.x) + 1j * across_px * np.sin(rate * ages + self.x)
        offsets = local * np.exp(1j * math.radians(self.direction_deg))
        return self.x + offsets.real, self.y + offsets.imag


@dataclass(frozen=True)
class SpiderThread(NearMover):
    """It sways in the wind, and a highlight of `mag` slides to and fro on it. Each of its pixels has `glow` of that."""

    length_px: float = 100.0
    sway_px: float = 2.0
    sway_frames: float = 50.0
    slide_share: float = 0.3
    highlight_px: float = 4.0
    glow: float = 0.01

    def points(self, seq: int) -> Points:
        along = np.arange(0, self.length_px, 0.7)
        sways = self._sway(seq + (np.arange(4) + 0.5) / 4)
        middles = self.length_px * (0.5 + self.slide_share * sways)
        highlight = np.exp(-0.5 * ((along - middles[:, None]) / self.highlight_px) ** 2).mean(axis=0)
        aside = self.sway_px * sways.mean() * np.sin(math.pi * along / self.length_px)
        offsets = (along + 1j * aside) * np.exp(1j * math.radians(self.direction_deg))
        return self.x + offsets.real, self.y + offsets.imag, 0.7 * (self.glow + highlight / (2.5 * self.highlight_px))

    def _sway(self, frames: Floats) -> Floats:
        phase = math.tau * frames / self.sway_frames + self.x
        return 0.7 * np.sin(phase) + 0.2 * np.sin(1.71 * phase + self.y) + 0.1 * np.sin(3.1 * phase)


Visitor = Meteor | Mover
