"""Meteors that several simulated stations share.

They depend on a seed and the time alone, so cameras in separate processes agree on them without a word.
"""

import math
from dataclasses import dataclass

import numpy as np

from sim_camera.astrometry import LocalSky
from sim_camera.meteors import Floats
from sim_camera.network_flight import MAX_FLIGHT_S, Meteoroid, earth_about_sun, fly, zenith
from sim_camera.optics import Lens
from sim_camera.settings import SimulationSettings

# Azimuth and altitude at which each site's camera looks at the air, 95 km above the place where the meteors fall.
POINTINGS_DEG = {"01F": (306.7, 57.4), "02F": (355.0, 65.0)}
_PLACE_DEG = (43.583, -81.363)
_SPREAD_DEG = (0.05, 0.07)  # 5.5 km each way, in a field 25 km wide

# As in the paper's survey: a population index of 2.67, and a typical peak near +6.5.
_POPULATION_INDEX = 2.67
_PEAK_MAGS = (0, 7)
_SPEEDS_ABOUT_SUN_KM_S = (28, 41.5)
_MIN_GEOCENTRIC_KM_S = 8
_MIN_RADIANT_DEG = 25
_STEP_PX = 0.2
_MIN_STEPS = 8


def shared_meteoroid(seed: int, per_minute: float, slot: int) -> Meteoroid:
    """Time is cut into slots of 60 / `per_minute` seconds, and one meteor peaks in each."""
    rng = np.random.default_rng([seed, slot % 2**63])
    time = (slot + rng.random()) * 60 / per_minute
    latitude_deg, longitude_deg = rng.uniform(-1, 1, 2) * _SPREAD_DEG + _PLACE_DEG
    peak_mag = math.log(rng.uniform(*np.power(_POPULATION_INDEX, _PEAK_MAGS)), _POPULATION_INDEX)
    earth_km_s, up = earth_about_sun(time)[1], zenith(time, latitude_deg, longitude_deg)
    # Most go round the Sun as the Earth does; the rest, from long-period comets, any way at all.
    bias = earth_km_s / math.hypot(*earth_km_s) * rng.choice([0, 3], p=[0.4, 0.6])
    while True:
        heading = rng.standard_normal(3) + bias
        velocity_km_s = heading / math.hypot(*heading) * rng.uniform(*_SPEEDS_ABOUT_SUN_KM_S)
        speed_km_s = math.dist(velocity_km_s, earth_km_s)
        sinking_km_s = (earth_km_s - velocity_km_s) @ up
        if speed_km_s > _MIN_GEOCENTRIC_KM_S and sinking_km_s > speed_km_s * math.sin(math.radians(_MIN_RADIANT_DEG)):
            return Meteoroid(time, latitude_deg, longitude_deg, tuple(velocity_km_s), peak_mag)


def slots_between(per_minute: float, begin_time: float, end_time: float) -> range:
    return range(math.floor(begin_time * per_minute / 60), math.floor(end_time * per_minute / 60) + 1)


@dataclass(frozen=True)
class _SeenFlight:
    time: Floats
    x: Floats
    y: Floats
    counts_per_s: Floats


class NetworkView:
    """The shared meteors as one camera sees them."""

    def __init__(self, settings: SimulationSettings, lens: Lens) -> None:
        self._settings, self._lens = settings, lens
        self._trails: dict[int, _SeenFlight | None] = {}

    def light(self, begin_time: float, end_time: float) -> tuple[Floats, Floats, Floats]:
        """x, y and counts of points that together draw their streaks in one exposure."""
        rate = self._settings.network_meteors_per_minute
        slots = slots_between(rate, begin_time - MAX_FLIGHT_S, end_time + MAX_FLIGHT_S)
        self._trails = {slot: self._trails[slot] if slot in self._trails else self._trail(slot) for slot in slots}
        points = [np.empty((3, 0))]
        for trail in self._trails.values():
            if trail and (first := max(begin_time, trail.time[0])) < (last := min(end_time, trail.time[-1])):
                points.append(_points(trail, first, last))
        x, y, counts = np.concatenate(points, axis=1)
        inside = (x > -0.5) & (x < self._settings.width - 0.5) & (y > -0.5) & (y < self._settings.height - 0.5)
        return x[inside], y[inside], counts[inside]

    def _trail(self, slot: int) -> _SeenFlight | None:
        settings = self._settings
        meteoroid = shared_meteoroid(settings.network_seed or 0, settings.network_meteors_per_minute, slot)
        path = fly(meteoroid)
        directions, mag = path.seen_from(settings.site)
        near = (directions @ self._lens.axis > math.cos(min(1.5 * self._lens.field_radius_rad(50), 1.5))) & (
            directions[:, 2] > 0
        )
        if not near.any():
            return None
        # By way of the stars that lie behind it, so that the air lifts it as it lifts them.
        behind = LocalSky(settings.site, meteoroid.time, refraction=False).to_j2000(directions[near])
        x, y = self._lens.to_pixels(LocalSky(settings.site, meteoroid.time, settings.refraction).to_directions(*behind))
        counts_per_s = 10 ** (0.4 * (settings.zero_point_mag - mag[near])) / settings.frame_period_s
        return _SeenFlight(path.time[near], x, y, counts_per_s)


def _points(trail: _SeenFlight, first: float, last: float) -> Floats:
    ends = [np.interp([first, last], trail.time, axis) for axis in (trail.x, trail.y)]
    steps = max(_MIN_STEPS, math.ceil(math.hypot(*np.diff(ends).ravel()) / _STEP_PX))
    step_s = (last - first) / steps
    moments = first + (np.arange(steps) + 0.5) * step_s
    columns = (trail.x, trail.y, trail.counts_per_s * step_s)
    return np.array([np.interp(moments, trail.time, column) for column in columns])
