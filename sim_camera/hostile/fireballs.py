"""Fireballs, and the light that they leave beyond their streaks: halo, glare and train."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kernels.cache import cached_kernel
from sim_camera.meteors import Floats, Meteor, random_meteor
from sim_camera.psf import lens_psf
from sim_camera.randomness import Stream, generator, log_uniform
from sim_camera.settings import SimulationSettings

LONGEST_S = 3.0
LONGEST_TRAIN_S = 6.0

# Plausible for a fast lens and a clear night; not measured.
_HALO_SHARE = 0.03
_HALO_CORE_SIGMAS = 4
_GLARE_SHARE_PER_PIXEL = 1e-7  # Magnitude -6 doubles the default sky.
_TRAIN_SHARE = 0.002  # Of the light given out at a place, what a new train gives there in each frame.
_TRAIN_FALL = 7  # Factors of e over the train's life.
_TRAIN_WIND_DEG_PER_S = 0.04  # 70 m/s at 100 km.
_TRAIN_KINK_DEG = 3  # The wind reverses with height.
_HALO_POINTS = 6


def random_fireballs(settings: SimulationSettings, seed: int, seq: int) -> list[Meteor]:
    """The fireballs that start during one frame."""
    hostile, period_s = settings.hostile, settings.frame_period_s
    if seq < settings.lead_in_frames or hostile.fireballs_per_minute == 0:
        return []
    rng = generator(seed, Stream.FIREBALLS, seq)
    return [_draw(settings, rng, seq) for _ in range(rng.poisson(hostile.fireballs_per_minute * period_s / 60))]


def _draw(settings: SimulationSettings, rng: np.random.Generator, seq: int) -> Meteor:
    hostile, period_s = settings.hostile, settings.frame_period_s
    flares = tuple(
        (rng.uniform(0.4, 0.95), rng.uniform(1, 3), rng.uniform(0.02, 0.08) / period_s) for _ in range(rng.integers(3))
    )
    return replace(
        random_meteor(settings, rng, seq, log_uniform(rng, 0.5, LONGEST_S) / period_s),
        peak_db=None,
        peak_mag=rng.uniform(hostile.brightest_fireball_mag, hostile.faintest_fireball_mag),
        flares=flares,
        train_frames=rng.uniform(1, LONGEST_TRAIN_S) / period_s if rng.random() < 0.5 else 0,
        halo=True,
    )


class Afterglow:
    """Draws halo, glare and train. `scale` is the electrons in a frame for a `Meteor.brightness` of 1."""

    def __init__(self, settings: SimulationSettings) -> None:
        self._settings = settings
        self._train_psf = lens_psf(settings, 1.5)

    def draw(self, meteor: Meteor, scale: float, seq: int, electrons: NDArray[np.float32]) -> None:
        if meteor.halo and meteor.start_frame < seq + 1 and meteor.end_frame > seq:
            self._draw_halo(meteor, scale, seq, electrons)
        if meteor.train_frames:
            self._draw_train(meteor, scale, seq, electrons)

    def _draw_halo(self, meteor: Meteor, scale: float, seq: int, electrons: NDArray[np.float32]) -> None:
        moments, light = _samples(meteor, max(seq, meteor.start_frame), min(seq + 1, meteor.end_frame), _HALO_POINTS)
        core_px = _HALO_CORE_SIGMAS * self._settings.psf_sigma_px
        _add_halos(electrons, *meteor.position(moments), _HALO_SHARE * scale * light, core_px)
        electrons += np.float32(_GLARE_SHARE_PER_PIXEL * scale * light.sum())

    def _draw_train(self, meteor: Meteor, scale: float, seq: int, electrons: NDArray[np.float32]) -> None:
        settings = self._settings
        begin, end = max(meteor.start_frame, seq + 0.5 - meteor.train_frames), min(meteor.end_frame, seq + 0.5)
        if begin >= end:
            return
        moments, light = _samples(meteor, begin, end, math.ceil(2 * meteor.speed_px_per_frame * (end - begin)) + 1)
        ages = seq + 0.5 - moments
        light *= _TRAIN_SHARE * scale * (np.exp(-_TRAIN_FALL * ages / meteor.train_frames) - math.exp(-_TRAIN_FALL))
        x, y = meteor.position(moments)
        kinks = 2 * math.pi * np.hypot(x - meteor.x, y - meteor.y) / (_TRAIN_KINK_DEG * settings.px_per_deg)
        blown_px = _TRAIN_WIND_DEG_PER_S * settings.px_per_deg * settings.frame_period_s * ages
        self._train_psf.draw(electrons, x + blown_px * np.cos(kinks), y + blown_px * np.sin(kinks), light)


def _samples(meteor: Meteor, begin: float, end: float, count: int) -> tuple[Floats, Floats]:
    step = (end - begin) / count
    moments = begin + (np.arange(count) + 0.5) * step
    return moments, meteor.brightness(moments) * step


@cached_kernel(fastmath=True, error_model="numpy")
def _add_halos(image: NDArray[np.float32], x: Floats, y: Floats, light: Floats, core_px: float) -> None:
    """Moffat profiles whose wings fall as the cube of the distance."""
    for k in range(len(light)):
        strength, centre = np.float32(light[k] * core_px / (2 * math.pi)), np.float32(x[k])
        for row in range(image.shape[0]):
            nearest = np.float32((row - y[k]) ** 2 + core_px**2)
            for column in range(image.shape[1]):
                across = np.float32(np.int32(column)) - centre
                squared = nearest + across * across
                image[row, column] += strength / (squared * np.sqrt(squared))
