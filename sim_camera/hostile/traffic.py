"""Satellites and aircraft: slow points of light that cross the whole frame."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim_camera.hostile.episodes import Episode, Episodes
from sim_camera.meteors import Floats
from sim_camera.psf import Psf
from sim_camera.randomness import Stream, log_uniform
from sim_camera.settings import SimulationSettings

_SATELLITE_DEG_PER_S = (0.25, 1.2)  # Overhead, at heights from 1600 down to 370 km.
_AIRCRAFT_DEG_PER_S = (0.7, 3.0)  # From an airliner far off to a light aircraft at 1.5 km.
_LONGEST_S = 180
_MARGIN_PX = 30  # Wing tips come into view before the middle does.
_GLINT_SHARE = 0.015  # Sigma of a glint, as a share of one tumble.
_SECOND_STROBE_S = 0.12
_STEP_PX = 0.2

Points = tuple[Floats, Floats, Floats]  # x, y, and light in units of what `mag` gives in one frame


@dataclass(frozen=True)
class Mover(Episode):
    """Starts at (x, y). Direction 0 is towards larger x, and 90 towards larger y."""

    x: float
    y: float
    direction_deg: float
    speed_px_per_frame: float
    mag: float

    def points(self, seq: int) -> Points:
        ages = self._ages(seq)
        return *self._position(ages), np.full(len(ages), 1 / len(ages))

    def _ages(self, seq: int) -> Floats:
        steps = min(max(8, math.ceil(self.speed_px_per_frame / _STEP_PX)), 20_000)
        return seq - self.start_frame + (np.arange(steps) + 0.5) / steps

    def _position(self, ages: Floats, sideways_px: float = 0) -> tuple[Floats, Floats]:
        offsets = (self.speed_px_per_frame * ages + 1j * sideways_px) * np.exp(1j * math.radians(self.direction_deg))
        return self.x + offsets.real, self.y + offsets.imag


@dataclass(frozen=True)
class Satellite(Mover):
    """In each tumble it fades by `fade_mag` and recovers, and a flat face glints `glint_mag` above `mag`."""

    kind = "satellite"
    tumble_frames: float = 1
    fade_mag: float = 0
    glint_mag: float = 0

    def points(self, seq: int) -> Points:
        x, y, light = super().points(seq)
        phase = self._ages(seq) / self.tumble_frames % 1 - 0.5
        mags = self.fade_mag * np.sin(math.pi * phase) ** 2
        glint = (10 ** (0.4 * self.glint_mag) - 1) * np.exp(-0.5 * (phase / _GLINT_SHARE) ** 2)
        return x, y, light * (10 ** (-0.4 * mags) + glint)


@dataclass(frozen=True)
class Aircraft(Mover):
    """A steady light of `mag` and a strobe on each wing tip, and a beacon between them that keeps its own time.

    The wing strobes fire again after `second_strobe_frames`, unless that is 0. A strobe is far shorter than a
    frame, so it leaves a point, as bright as a star of `strobe_mag`.
    """

    kind = "aircraft"
    span_px: float = 8
    strobe_mag: float = 1
    strobe_every_frames: float = 36
    second_strobe_frames: float = 0

    def points(self, seq: int) -> Points:
        ages, tips = self._ages(seq), (-self.span_px / 2, self.span_px / 2)
        strobe = 10 ** (0.4 * (self.mag - self.strobe_mag))
        lights = [(ages, tip, 1 / len(ages)) for tip in tips]
        for delay in sorted({0, self.second_strobe_frames}):
            lights += [(self._firings(seq, self.strobe_every_frames, delay), tip, strobe) for tip in tips]
        lights.append(
            (self._firings(seq, 0.83 * self.strobe_every_frames, self.strobe_every_frames / 2), 0, strobe / 4)
        )
        x, y, light = np.hstack([[*self._position(at, side), np.full(len(at), each)] for at, side, each in lights])
        return x, y, light

    def _firings(self, seq: int, every_frames: float, delay_frames: float) -> Floats:
        age = seq - self.start_frame - delay_frames
        counts = np.arange(math.ceil(age / every_frames), math.ceil((age + 1) / every_frames), dtype=float)
        return counts * every_frames + delay_frames


class Traffic:
    """`chosen` movers fly beside the random ones."""

    def __init__(self, settings: SimulationSettings, seed: int, psf: Psf, chosen: tuple[Mover, ...]) -> None:
        self._settings, self._psf, self._chosen = settings, psf, chosen
        hostile, period_s = settings.hostile, settings.frame_period_s
        self._longest_frames = _LONGEST_S / period_s
        self._random: list[Episodes[Mover]] = [
            Episodes(seed, stream, per_minute / 60, period_s, self._longest_frames, draw)
            for stream, per_minute, draw in (
                (Stream.SATELLITES, hostile.satellites_per_minute, self._draw_satellite),
                (Stream.AIRCRAFT, hostile.aircraft_per_minute, self._draw_aircraft),
            )
        ]

    def draw(self, seq: int, electrons: NDArray[np.float32]) -> None:
        for mover in self._during(seq, seq + 1):
            x, y, light = mover.points(seq)
            self._psf.draw(electrons, x, y, light * self._settings.electrons_of(mover.mag))

    def describe(self, frames: int) -> Iterator[dict[str, Any]]:
        return (mover.describe() for mover in self._during(0, frames))

    def _during(self, first_seq: int, end_seq: int) -> Iterator[Mover]:
        yield from (mover for mover in self._chosen if mover.touches(first_seq, end_seq))
        for episodes in self._random:
            yield from episodes.during(first_seq, end_seq)

    def _draw_satellite(self, rng: np.random.Generator, start: float) -> Mover:
        crossing, mag = self._crossing(rng, start, _SATELLITE_DEG_PER_S), rng.uniform(3.5, 9.5)
        if rng.random() < 1 / 3:
            return Satellite(*crossing, mag)
        tumble_frames = log_uniform(rng, 0.3, 6) / self._settings.frame_period_s
        return Satellite(*crossing, mag, tumble_frames, rng.uniform(1, 5), max(0, rng.uniform(-2, 4)))

    def _draw_aircraft(self, rng: np.random.Generator, start: float) -> Mover:
        crossing, period_s = self._crossing(rng, start, _AIRCRAFT_DEG_PER_S), self._settings.frame_period_s
        return Aircraft(
            *crossing,
            mag=rng.uniform(3, 9),
            span_px=crossing[-1] * rng.uniform(0.12, 0.25) / period_s,  # It flies its own span in about 0.2 s.
            strobe_mag=rng.uniform(0, 4),
            strobe_every_frames=rng.uniform(0.7, 1.5) / period_s,  # Airworthiness rules: 40 to 100 a minute.
            second_strobe_frames=float(rng.choice([0, _SECOND_STROBE_S / period_s])),
        )

    def _crossing(
        self, rng: np.random.Generator, start: float, deg_per_s: tuple[float, float]
    ) -> tuple[float, float, float, float, float, float]:
        """The first fields of a Mover that flies through a random point, from beyond one edge to beyond another."""
        settings = self._settings
        speed = log_uniform(rng, *deg_per_s) * settings.px_per_deg * settings.frame_period_s
        direction_deg, sides = rng.uniform(0, 360), np.array([settings.width, settings.height])
        velocity = speed * np.array([math.cos(math.radians(direction_deg)), math.sin(math.radians(direction_deg))])
        point = rng.random(2) * sides
        at_edges = np.sort([(-_MARGIN_PX - point) / velocity, (sides + _MARGIN_PX - point) / velocity], axis=0)
        enters = max(at_edges[0].max(), -self._longest_frames / 2)
        leaves = min(at_edges[1].min(), self._longest_frames / 2)
        x, y = point + enters * velocity
        return start, float(leaves - enters), float(x), float(y), direction_deg, speed
