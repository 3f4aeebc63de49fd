"""Meteors as points of light that cross the frame."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim_camera.randomness import Stream, generator
from sim_camera.settings import LightCurve, SimulationSettings

Floats = NDArray[np.float64]

_PARABOLA_DEPTH_MAG = 2.5  # How much fainter the ends are than the middle.
_LATE_SCALE_HEIGHTS = 4.0  # The air thickens by this many factors of e along a late-peaking meteor.


@dataclass(frozen=True)
class Meteor:
    """A straight track. Times are in frames: frame n is exposed from n to n + 1.

    It starts at (x, y), which may lie outside the frame. Direction 0 is towards larger x, and 90 towards larger y.
    `peak_db` is 10 log10(signal / background sigma) of its brightest pixel in any frame, under a clear, dark sky.
    `peak_mag`, its magnitude at its brightest, may be given instead.
    `slowing` is the share of its first speed that it has lost at its end, at a constant rate.

    A fireball may have `flares`, each (share of its life gone by, rise in magnitudes, sigma in frames); a train
    that glows for `train_frames`; and a `halo` of scattered light that reaches across the whole frame.
    """

    start_frame: float
    duration_frames: float
    x: float
    y: float
    direction_deg: float
    speed_px_per_frame: float
    peak_db: float | None = None
    light_curve: LightCurve = "constant"
    slowing: float = 0.0
    peak_mag: float | None = None
    flares: tuple[tuple[float, float, float], ...] = ()
    train_frames: float = 0.0
    halo: bool = False

    def __post_init__(self) -> None:
        if not (self.duration_frames > 0 and self.speed_px_per_frame >= 0 and 0 <= self.slowing < 1):
            raise ValueError(f"a meteor needs a duration above 0, a speed from 0 and a slowing from 0 to 1: {self}")
        if self.light_curve not in get_args(LightCurve):
            raise ValueError(f"light_curve must be one of {', '.join(get_args(LightCurve))}: {self}")
        if (self.peak_db is None) == (self.peak_mag is None):
            raise ValueError(f"a meteor needs either peak_db or peak_mag: {self}")
        if self.train_frames < 0 or any(rise_mag < 0 or sigma <= 0 for _, rise_mag, sigma in self.flares):
            raise ValueError(f"a train and a flare's rise cannot be negative, and a flare needs a width: {self}")

    @property
    def end_frame(self) -> float:
        return self.start_frame + self.duration_frames

    def position(self, frame: ArrayLike) -> tuple[Floats, Floats]:
        age = np.asarray(frame, np.float64) - self.start_frame
        distance_px = self.speed_px_per_frame * age * (1 - self.slowing * age / (2 * self.duration_frames))
        angle = math.radians(self.direction_deg)
        return self.x + distance_px * math.cos(angle), self.y + distance_px * math.sin(angle)

    def brightness(self, frame: ArrayLike) -> Floats:
        """Light given out at moments of its life, relative to the peak."""
        phase = (np.asarray(frame, np.float64) - self.start_frame) / self.duration_frames
        return self._flaring(phase) / self._peak if self.flares else self._smooth(phase)

    @cached_property
    def _peak(self) -> float:
        return float(self._flaring(np.linspace(0, 1, 2001)).max())

    def _flaring(self, phase: Floats) -> Floats:
        rise_mag = sum(
            mag * np.exp(-0.5 * ((phase - at) * self.duration_frames / sigma) ** 2) for at, mag, sigma in self.flares
        )
        return self._smooth(phase) * 10 ** (0.4 * rise_mag)

    def _smooth(self, phase: Floats) -> Floats:
        if self.light_curve == "parabolic":
            return 10 ** (-0.4 * _PARABOLA_DEPTH_MAG * (2 * phase - 1) ** 2)
        if self.light_curve == "late":
            # A single ablating body: light follows the air's density times the cross-section that is left.
            density = np.exp(_LATE_SCALE_HEIGHTS * (phase - 1))
            return 27 / 4 * density * (1 - density) ** 2
        return np.ones_like(phase)


def random_meteors(settings: SimulationSettings, seed: int, seq: int) -> list[Meteor]:
    """The meteors that start during one frame."""
    if seq < settings.lead_in_frames or settings.meteors_per_minute == 0:
        return []
    rng = generator(seed, Stream.METEORS, seq)
    count = rng.poisson(settings.meteors_per_minute * settings.frame_period_s / 60)
    return [random_meteor(settings, rng, seq) for _ in range(count)]


def random_meteor(
    settings: SimulationSettings, rng: np.random.Generator, seq: int, duration_frames: float | None = None
) -> Meteor:
    meteor = Meteor(
        start_frame=seq + rng.random(),
        duration_frames=duration_frames or rng.uniform(settings.min_duration_frames, settings.max_duration_frames),
        x=0,
        y=0,
        direction_deg=rng.uniform(0, 360),
        speed_px_per_frame=rng.uniform(settings.min_speed_px_per_frame, settings.max_speed_px_per_frame),
        peak_db=rng.uniform(settings.min_peak_db, settings.max_peak_db),
        light_curve=settings.light_curves[rng.integers(len(settings.light_curves))],
        slowing=rng.uniform(0, settings.max_slowing),
    )
    # The middle of its life falls anywhere in the frame, so either end may be cut by the edge.
    dx, dy = meteor.position(meteor.start_frame + meteor.duration_frames / 2)
    return replace(
        meteor, x=rng.uniform(0, settings.width - 1) - float(dx), y=rng.uniform(0, settings.height - 1) - float(dy)
    )
