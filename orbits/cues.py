"""What one site's track says of where another site can see the meteor."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orbits.earth import from_angles, horizon_axes, site_position_km, unit
from orbits.observation import Floats, Observatory

HEIGHTS_KM, SPEEDS_KM_S = (70, 130), (11, 73)
_EARTH_KM = 6371.0
_KNOT_HEIGHTS_KM, _KNOTS, _SLOPES, _TIMES = (58, 150), 64, 81, 25
# Faint meteors shine near this height at 12 km/s, and higher by so much for each km/s more. A few are anywhere.
_SLOW_HEIGHT_KM, _HEIGHT_PER_SPEED_S, _HEIGHT_SIGMA_KM, _ANY_HEIGHT_SHARE = 86, 0.38, 8, 0.1
_MOST_CLIMB = 0.05  # the sine, for a grazer
_MIN_CURVED_PICKS = 6


@dataclass(frozen=True, eq=False)
class SkyTrack:
    """A track as a smooth motion across the sky, about the middle of its light. Errors are one sigma.

    `error_rad` is across and along, at a sigma of its light from the middle.
    """

    site: Observatory
    middle_time: float
    sigma_s: float
    light_times: Floats
    light: Floats
    axes: Floats  # Earth-fixed rows: along, across, and towards its middle
    motion: Floats  # [power of the time from the middle, along or across], on the plane that touches the sky there
    error_rad: tuple[float, float]
    plate_error_rad: float

    @classmethod
    def through(
        cls,
        site: Observatory,
        picks: Floats,
        period_s: float,
        error_rad: tuple[float, float],
        plate_error_rad: float,
    ) -> "SkyTrack":
        """`picks` are rows of time, azimuth, altitude and light. Each is the end of an exposure."""
        time, azimuth_deg, altitude_deg, raw_light = picks.T
        sight = from_angles(azimuth_deg, altitude_deg) @ horizon_axes(site.latitude_deg, site.longitude_deg)
        # A faint track's frames are noisy, and its light goes on a little beyond those that were kept.
        beyond = period_s * np.arange(1, 4)
        light_times = np.r_[time[0] - beyond[::-1], time, time[-1] + beyond] - period_s / 2
        near = np.exp(-(((light_times[:, None] - light_times[3:-3]) / (period_s * max(len(time) / 8, 1))) ** 2) / 2)
        light = near @ np.maximum(raw_light, 0.1 * raw_light.max()) * np.r_[0, 0.6, np.ones(len(time) + 2), 0.6, 0]
        shares = light**2 / (light @ light)
        middle_time = time[0] + float(shares @ (light_times - time[0]))
        sigma_s = math.sqrt(shares @ (light_times - middle_time) ** 2)
        towards = unit(sight[np.abs(time - middle_time).argmin()])
        across = unit(np.cross(towards, sight[-1] - sight[0]))
        axes = np.array([np.cross(across, towards), across, towards])
        local = sight @ axes.T
        design = np.vander(time - middle_time, 3, increasing=True) * [1, 1, len(time) >= _MIN_CURVED_PICKS]
        weights = light[3:-3, None]
        motion = np.linalg.lstsq(design * weights, local[:, :2] / local[:, 2:] * weights)[0]
        return cls(
            site, middle_time, sigma_s, light_times, light / light.max(), axes, motion, error_rad, plate_error_rad
        )

    @property
    def rad_per_s(self) -> float:
        return max(float(self.motion[1, 0]), 1e-6)

    def on_plane(self, times: Floats) -> Floats:
        """[time, 3], Earth-fixed. Their component towards the middle is 1."""
        return np.vander(times - self.middle_time, 3, increasing=True) @ self.motion @ self.axes[:2] + self.axes[2]

    def range_km(self, height_km: Floats | float) -> Floats:
        """To a height, in its middle."""
        upwards_km = _EARTH_KM * float(self.axes[2] @ unit(site_position_km(self.site)))
        above_km = height_km - self.site.height_m / 1e3
        return np.sqrt(upwards_km**2 + above_km * (2 * _EARTH_KM + above_km)) - upwards_km


class AllowedFlights(NamedTuple):
    """The fields of `detect.model.flights.CuedFlights`, on the track's own clock."""

    times: Floats
    places: np.ndarray
    travelled: Floats
    light: Floats
    slopes: Floats
    chances: Floats
    dimming: Floats
    range_ratio: float  # of its usual range at its own site to that here


def allowed_flights(track: SkyTrack, site: Observatory, pixels_of: Callable[[Floats], Floats]) -> AllowedFlights | None:
    """As a camera at `site` sees them. `pixels_of` takes its directions as east, north and up.

    Along a straight path, the inverse of the depth changes evenly with the place on the track's plane. So two numbers
    are left: that inverse in the middle, and its slope. None if the air allows no flight of that angular speed.
    """
    own_km, other_km = site_position_km(track.site), site_position_km(site)
    nearest_km, farthest_km = (float(track.range_km(height_km)) for height_km in _KNOT_HEIGHTS_KM)
    inverses = np.linspace(1 / farthest_km, 1 / nearest_km, _KNOTS)
    ranges_km, knot = 1 / inverses, inverses[1] - inverses[0]
    receding_km_s = np.linspace(1, -1, _SLOPES) * SPEEDS_KM_S[1]
    slopes = -receding_km_s * track.sigma_s * inverses[_KNOTS * 2 // 3] ** 2 / knot
    chances = _chances(track, own_km, ranges_km[:, None], -slopes * knot / track.sigma_s * ranges_km[:, None] ** 2)
    if not chances.any():
        return None

    times = np.linspace(track.light_times[0], track.light_times[-1], _TIMES)
    on_plane = track.on_plane(times)
    seen_km = own_km - other_km + on_plane[:, None] * ranges_km[:, None]
    north, east, up = horizon_axes(site.latitude_deg, site.longitude_deg)
    directions = unit(seen_km) @ np.array([east, north, up]).T
    pixels = np.where(directions[..., 2:] > 0, pixels_of(directions), np.nan)
    travelled = (on_plane @ track.axes[0] - track.motion[0, 0]) / (track.rad_per_s * track.sigma_s)
    ratios = ranges_km / np.linalg.norm(seen_km[np.abs(travelled).argmin()], axis=-1)
    return AllowedFlights(
        times,
        pixels @ np.array([1, 1j]),
        np.maximum.accumulate(travelled) + 1e-9 * np.arange(_TIMES),
        np.interp(times, track.light_times, track.light),
        slopes,
        chances / chances.sum(),
        ratios**2,
        float(chances.sum(axis=1) @ ratios / chances.sum()),
    )


def _chances(track: SkyTrack, site_km: Floats, range_km: Floats, receding_km_s: Floats) -> Floats:
    """Of radiants that are spread evenly, at any speed, and in proportion to how steeply they fall."""
    place_km = site_km + range_km * track.axes[2]
    height_km = np.linalg.norm(place_km, axis=1, keepdims=True) - np.linalg.norm(site_km) + track.site.height_m / 1e3
    up_along, _, up_towards = track.axes @ unit(place_km[_KNOTS // 2])
    sideways_km_s = range_km * track.rad_per_s
    speed_km_s = np.hypot(sideways_km_s, receding_km_s)
    falling = np.maximum(_MOST_CLIMB - (sideways_km_s * up_along + receding_km_s * up_towards) / speed_km_s, 0)
    usual_km = _SLOW_HEIGHT_KM + _HEIGHT_PER_SPEED_S * (speed_km_s - 12)
    at_height = np.exp(-(((height_km - usual_km) / _HEIGHT_SIGMA_KM) ** 2) / 2) / (2.5 * _HEIGHT_SIGMA_KM)
    at_height += _ANY_HEIGHT_SHARE / (HEIGHTS_KM[1] - HEIGHTS_KM[0])
    # The limits are widened by what drag and a faint track's errors can do.
    is_allowed = (abs(height_km - np.mean(HEIGHTS_KM)) < np.ptp(HEIGHTS_KM) / 2) & (speed_km_s > 0.85 * SPEEDS_KM_S[0])
    is_allowed &= speed_km_s < 1.05 * SPEEDS_KM_S[1]
    return is_allowed * falling * at_height / speed_km_s**2 * range_km**6  # the volume of a cell, less the dimming
