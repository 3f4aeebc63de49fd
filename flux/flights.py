"""The collecting area: meteoroids are flown through the air on an even grid, and followed through the camera's field.

A meteor is about as long as a narrow field is wide, so one that peaks outside the field counts too.
"""

import math
from typing import NamedTuple

import numpy as np

from calibration.psf import streak_area_px
from calibration.sky import Array, angle_deg
from detect.model.trials import lit_frames
from flux.activity import FLUX_MAG
from flux.exposure import Spell, Tracks
from flux.radiants import EARTH_KM, Radiant, height_limits_km

# What is left out, of the flights and of the meteors that were seen alike.
MIN_ALTITUDE_DEG, MIN_RADIANT_DEG, MIN_RATE_DEG_PER_S, MIN_PICKS = 15.0, 10.0, 2.5, 4
SPORADIC_SPEEDS_KM_S = 20.0, 70.0
_FLIGHTS = 3000
_PHASES = np.linspace(-2.5, 2.5, 21)  # in sigmas of the light curve
_SPREADERS = np.array([0.6180339887, 0.4142135624, 0.7320508076, 0.2360679775])  # irrational, so they never repeat


class Flights(NamedTuple):
    """Those that cross the field, each of absolute magnitude FLUX_MAG. The first three are [flight, step]."""

    cells: Array
    lights: Array  # relative to magnitude 0
    pixels: Array
    frames_per_step: Array
    speed_px: Array
    area_km2: Array  # that faces the radiant; for sporadics, that lies level

    def tracks_in(self, spell: Spell) -> Tracks:
        powers = (self.lights * spell.sigmas_at_mag_0[self.cells]) ** 2
        total = powers.sum(axis=1)
        x, y = np.einsum("fs,fsi->if", powers, self.pixels) / np.maximum(total, 1e-300)
        snr = np.sqrt(total * self.frames_per_step / streak_area_px(spell.psf_sigma_px, self.speed_px))
        return Tracks(snr, x, y, self.speed_px, lit_frames(powers) * self.frames_per_step)


def fly(spell: Spell, radiant: Radiant | None, sigma_km: float) -> Flights:
    """Of a shower, or of sporadics from all over the sky. The light is a Gaussian in height, of that sigma."""
    count = np.arange(_FLIGHTS)
    evenly = (count[:, None] * _SPREADERS + 0.5) % 1
    if radiant:
        sources, speeds_km_s = np.tile(radiant.direction, (_FLIGHTS, 1)), np.full(_FLIGHTS, radiant.speed_km_s)
    else:
        least = math.sin(math.radians(MIN_ALTITUDE_DEG)) ** 2
        sources = _on_sphere(np.sqrt(least + (1 - least) * evenly[:, 1]), evenly[:, 2])
        speeds_km_s = np.interp(evenly[:, 3], (0, 1), SPORADIC_SPEEDS_KM_S)
    heights_km = np.mean(height_limits_km(speeds_km_s), axis=0) - spell.place.height_m / 1e3
    plate = spell.plate
    field = math.radians(float(angle_deg(plate.directions(plate.grid(3)), plate.axes[2]).max()))
    reach = _PHASES[-1] * sigma_km / float(np.quantile(sources[:, 2] * heights_km, 0.1))
    depth = 1 - math.cos(min(field + reach, math.pi))  # of the cap in which they may peak
    peaks = _on_sphere(1 - depth * (count + 0.5) / _FLIGHTS, evenly[:, 0]) @ plate.axes
    up_km = EARTH_KM * np.maximum(peaks[:, 2], 0)
    slant_km = np.sqrt(up_km**2 + heights_km * (2 * EARTH_KM + heights_km))
    peaks_km = peaks * (slant_km - up_km)[:, None]
    steepness = np.maximum(((peaks_km + np.array([0, 0, EARTH_KM])) * sources).sum(axis=1), 0) / (EARTH_KM + heights_km)
    level_km2 = 2 * math.pi * depth / _FLIGHTS * (slant_km - up_km) ** 2 * (EARTH_KM + heights_km) / slant_km
    sigmas_km = sigma_km / np.maximum(steepness, 0.1)
    places_km = peaks_km[:, None] - (sigmas_km[:, None] * _PHASES)[..., None] * sources[:, None]
    ranges_km = np.linalg.norm(places_km, axis=-1)
    directions = places_km / ranges_km[..., None]
    pixels = plate.pixels(directions)
    cells = spell.cells(pixels)
    in_view = (cells < spell.gains.size) & (directions[..., 2] > 0)
    frames_per_step = sigmas_km * (_PHASES[1] - _PHASES[0]) / speeds_km_s / spell.period_s

    def mean_in_view(values: Array, seen: Array = in_view) -> Array:
        return np.asarray(np.where(seen, values, 0).sum(axis=1) / np.maximum(seen.sum(axis=1), 1))

    steps_px = np.linalg.norm(np.diff(pixels, axis=1), axis=-1)
    speed_px = mean_in_view(steps_px, (in_view[:, 1:] | in_view[:, :-1]) & np.isfinite(steps_px)) / frames_per_step
    cosines = (directions * sources[:, None]).sum(axis=-1)
    rates = speeds_km_s[:, None] * np.sqrt(np.maximum(1 - cosines**2, 0)) / ranges_km
    kept = (
        (in_view.sum(axis=1) * frames_per_step >= MIN_PICKS - 0.5)
        & (mean_in_view(directions[..., 2]) >= math.sin(math.radians(MIN_ALTITUDE_DEG)))
        & (mean_in_view(cosines) <= (math.cos(math.radians(MIN_RADIANT_DEG)) if radiant else 1))
        & (mean_in_view(rates) >= math.radians(MIN_RATE_DEG_PER_S))
        & (speed_px <= spell.max_speed_px_per_frame)
    )
    lights = 10 ** (-0.4 * FLUX_MAG) * np.exp(-(_PHASES**2) / 2) * (100 / ranges_km) ** 2 * in_view
    area_km2 = level_km2 * (steepness if radiant else 1)
    return Flights(
        *(each[kept] for each in (cells, lights, np.nan_to_num(pixels), frames_per_step, speed_px, area_km2))
    )


def _on_sphere(up: Array, turns: Array) -> Array:
    level = np.sqrt(1 - up**2)
    return np.stack([level * np.cos(2 * math.pi * turns), level * np.sin(2 * math.pi * turns), up], -1)
