"""Random insects, birds and raindrops, each on a path from beyond one edge of the frame to beyond another."""

import math
from dataclasses import replace

import numpy as np

from sim_camera.hostile.episodes import Episodes
from sim_camera.hostile.movers import Bird, Flier, Insect, Mover, NearMover, Raindrop
from sim_camera.psf import radius_of
from sim_camera.randomness import Stream, generator, log_uniform
from sim_camera.settings import SimulationSettings

_INSECT_PX_PER_FRAME = (5, 25)
_BIRD_PX_PER_FRAME = (3, 12)
_RAIN_PX_PER_FRAME = (20, 35)
_BLURRED = (2, 5)
_NEARLY_SHARP = (1, 1.5)
_MOST_WANDER_DEG = 60  # Under a right angle, so a flier always makes headway and must leave the frame.
_RAIN_SCATTER_DEG = 2


class NearTraffic:
    """Magnitudes are guesses, which put the brightest pixel from about one sigma of the default sky to some tens."""

    def __init__(self, settings: SimulationSettings, seed: int) -> None:
        self._settings, self._seed = settings, seed
        self._rain_deg = generator(seed, Stream.RAIN_DIRECTION).uniform(0, 360)

    def episodes(self) -> list[Episodes[Mover]]:
        hostile, period_s = self._settings.hostile, self._settings.frame_period_s
        return [
            Episodes(self._seed, stream, per_minute / 60, period_s, self._longest_frames(slowest), draw)
            for stream, per_minute, slowest, draw in (
                (Stream.INSECTS, hostile.insects_per_minute, _INSECT_PX_PER_FRAME[0], self._draw_insect),
                (Stream.BIRDS, hostile.birds_per_minute, _BIRD_PX_PER_FRAME[0], self._draw_bird),
                (Stream.RAINDROPS, hostile.raindrops_per_minute, _RAIN_PX_PER_FRAME[0], self._draw_raindrop),
            )
        ]

    def _draw_insect(self, rng: np.random.Generator, start: float) -> Mover:
        insect = Insect(
            *self._unplaced(start, rng.uniform(0, 360), rng.uniform(*_INSECT_PX_PER_FRAME)),
            mag=rng.uniform(3.5, 7.5),
            defocus=_defocus(rng, *_BLURRED),
            beat_frames=1 / (log_uniform(rng, 10, 60) * self._settings.frame_period_s),  # Lacewings to small moths.
            beat_depth=rng.uniform(0.3, 0.8),
            wander_deg=rng.uniform(15, _MOST_WANDER_DEG),
            wander_frames=rng.uniform(25, 80),
            wander_phase=rng.uniform(0, 100),
        )
        return self._crossing(rng, insect)

    def _draw_bird(self, rng: np.random.Generator, start: float) -> Mover:
        bird = Bird(
            *self._unplaced(start, rng.uniform(0, 360), rng.uniform(*_BIRD_PX_PER_FRAME)),
            mag=rng.uniform(5.5, 9),
            defocus=_defocus(rng, *_NEARLY_SHARP),
            beat_frames=1 / (rng.uniform(3, 6) * self._settings.frame_period_s),
            beat_depth=rng.uniform(0.3, 0.8),
            wander_deg=rng.uniform(4, 15),
            wander_frames=rng.uniform(100, 250),
            wander_phase=rng.uniform(0, 100),
        )
        return self._crossing(rng, bird)

    def _draw_raindrop(self, rng: np.random.Generator, start: float) -> Mover:
        direction_deg = rng.normal(self._rain_deg, _RAIN_SCATTER_DEG) % 360
        unplaced = self._unplaced(start, direction_deg, rng.uniform(*_RAIN_PX_PER_FRAME))
        return self._crossing(rng, Raindrop(*unplaced, mag=rng.uniform(3.5, 7), defocus=_defocus(rng, *_BLURRED)))

    def _unplaced(self, start: float, direction_deg: float, speed: float) -> tuple[float, int, int, int, float, float]:
        """The first fields of a Mover whose path is long enough to cross the frame on either side of its middle."""
        return start, 2 * self._longest_frames(speed), 0, 0, direction_deg, speed

    def _crossing(self, rng: np.random.Generator, mover: NearMover) -> Mover:
        """Put the middle of a long path at a random pixel, and keep the stretch whose light reaches the frame."""
        sides = np.array([self._settings.width, self._settings.height])
        ages, middle = np.arange(mover.duration_frames + 1.0), int(mover.duration_frames) // 2
        path = np.transpose(mover.position(mover.start_frame + ages))
        path += rng.random(2) * (sides - 1) - path[middle]
        margin_px = self._margin_px(mover.defocus)
        in_reach = np.flatnonzero(((path > -margin_px) & (path < sides + margin_px)).all(axis=1))
        enters, leaves = int(in_reach[0]) - 1, int(in_reach[-1]) + 1
        if isinstance(mover, Flier):
            mover = replace(mover, wander_phase=mover.wander_phase + enters / mover.wander_frames)
        return replace(mover, duration_frames=leaves - enters, x=float(path[enters, 0]), y=float(path[enters, 1]))

    def _margin_px(self, defocus: float) -> int:
        return radius_of(defocus * self._settings.psf_sigma_px * (1 + self._settings.hostile.coma)) + 1

    def _longest_frames(self, speed_px_per_frame: float) -> int:
        margins_px = 2 * self._margin_px(_BLURRED[1])
        diagonal_px = math.hypot(self._settings.width + margins_px, self._settings.height + margins_px)
        return math.ceil(diagonal_px / (speed_px_per_frame * math.cos(math.radians(_MOST_WANDER_DEG)))) + 2


def _defocus(rng: np.random.Generator, low: float, high: float) -> float:
    """In tenths, because each width needs a table of its own."""
    return round(rng.uniform(low, high), 1)
