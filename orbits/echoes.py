"""A place in the air as a camera sees it, and whether a track passes through it."""

import math
from typing import NamedTuple

import numpy as np

from orbits.earth import from_angles, horizon_axes, site_position_km, unit
from orbits.observation import Floats, Observatory

GATE_SIGMAS = 3.5
BEYOND_S = 0.15  # a faint meteor flies so long before its first pick and after its last
_STEP_S = 0.002


class Sight(NamedTuple):
    """Errors are one sigma."""

    time: float
    direction: Floats  # east, north and up
    range_km: float
    error_rad: float
    error_s: float

    @classmethod
    def of(
        cls, site: Observatory, time: float, place: tuple[float, float, float], error_km: float, error_s: float
    ) -> "Sight":
        """`place` is a latitude, a longitude and a height in km."""
        latitude_deg, longitude_deg, height_km = place
        ground_km = site_position_km(Observatory(latitude_deg, longitude_deg, 0))
        way_km = ground_km + height_km * horizon_axes(latitude_deg, longitude_deg)[2] - site_position_km(site)
        north, east, up = horizon_axes(site.latitude_deg, site.longitude_deg) @ way_km
        range_km = math.hypot(north, east, up)
        return cls(time, np.array([east, north, up]) / range_km, range_km, error_km / range_km, error_s)

    def miss_sigmas(self, times: Floats, azimuth_deg: Floats, altitude_deg: Floats) -> float:
        """Of a track, in time and place together."""
        seen = from_angles(azimuth_deg, altitude_deg)[:, [1, 0, 2]]
        moments = np.arange(times[0] - BEYOND_S, times[-1] + BEYOND_S, _STEP_S)
        below = np.clip(np.searchsorted(times, moments) - 1, 0, len(times) - 2)
        share = (moments - times[below]) / np.maximum(times[below + 1] - times[below], 1e-6)
        flown = unit(seen[below] + (seen[below + 1] - seen[below]) * share[:, None])
        aside = np.linalg.norm(flown - self.direction, axis=1) / self.error_rad
        return float(np.hypot(aside, (moments - self.time) / math.hypot(self.error_s, _STEP_S)).min())

    def gate_rad2_s(self, duration_s: float, rad_per_s: float) -> float:
        """The sky x time in which a track like this one would pass for its counterpart."""
        radius_rad, window_s = GATE_SIGMAS * self.error_rad, GATE_SIGMAS * self.error_s
        swept_rad2 = math.pi * radius_rad * (radius_rad + rad_per_s * window_s)
        return swept_rad2 * (duration_s + 2 * BEYOND_S) + 4 / 3 * math.pi * radius_rad**2 * window_s
