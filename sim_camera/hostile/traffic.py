"""Satellites, aircraft, insects, birds and rain: points of light that cross the whole frame."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from sim_camera.hostile.episodes import Episode, Episodes
from sim_camera.hostile.movers import Aircraft, Bird, Insect, Mover, NearMover, Points, Raindrop, Satellite
from sim_camera.hostile.near_traffic import NearTraffic
from sim_camera.psf import Psf, lens_psf
from sim_camera.randomness import Stream, log_uniform
from sim_camera.settings import SimulationSettings

__all__ = ["Aircraft", "Bird", "Insect", "Mover", "Points", "Raindrop", "Satellite", "Traffic"]

_SATELLITE_DEG_PER_S = (0.25, 1.2)  # Overhead, at heights from 1600 down to 370 km.
_AIRCRAFT_DEG_PER_S = (0.7, 3.0)  # From an airliner far off to a light aircraft at 1.5 km.
_LONGEST_S = 180
_MARGIN_PX = 30  # Wing tips come into view before the middle does.
_SECOND_STROBE_S = 0.12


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
        self._random += NearTraffic(settings, seed).episodes()
        self._defocused_psf = lru_cache(maxsize=64)(partial(lens_psf, settings))

    def draw(self, seq: int, electrons: NDArray[np.float32], offset_px: tuple[float, float] = (0, 0)) -> None:
        dx, dy = offset_px
        for mover in self._during(seq, seq + 1):
            x, y, light = mover.points(seq)
            psf = self._defocused_psf(mover.defocus) if isinstance(mover, NearMover) else self._psf
            psf.draw(electrons, x + dx, y + dy, light * self._settings.electrons_of(mover.mag))

    def nuisances(self, frames: int) -> Iterator[Episode]:
        return iter(self._during(0, frames))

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
