"""Meteors that several simulated stations share.

They depend on a seed and the time alone, so cameras in separate processes agree on them without a word.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sim_camera.astrometry import LocalSky
from sim_camera.meteors import Floats
from sim_camera.network_flight import MAX_FLIGHT_S, Meteoroid, earth_about_sun, fly, zenith
from sim_camera.optics import Lens
from sim_camera.psf import Psf
from sim_camera.settings import SimulationSettings
from sim_camera.streaks import Streak, drawn_streak

# Azimuth and altitude at which each site's camera looks at the air, 95 km above the place where the meteors fall.
POINTINGS_DEG = {"01F": (306.7, 57.4), "02F": (355.0, 65.0)}
_PLACE_DEG = (43.583, -81.363)
_SPREAD_DEG = (0.05, 0.07)  # 5.5 km each way, in a field 25 km wide

# As in the paper's survey: a population index of 2.67, and a typical peak near +6.5.
_POPULATION_INDEX = 2.67
_BRIGHTEST_MAG = 0
_SPEEDS_ABOUT_SUN_KM_S = (28, 41.5)
_MIN_GEOCENTRIC_KM_S = 8
_MIN_RADIANT_DEG = 25
_STEP_PX = 0.2
_MIN_STEPS = 8


def shared_meteoroid(seed: int, per_minute: float, slot: int, faintest_mag: float = 7) -> Meteoroid:
    """Time is cut into slots of 60 / `per_minute` seconds, and one meteor peaks in each."""
    rng = np.random.default_rng([seed, slot % 2**63])
    time = (slot + rng.random()) * 60 / per_minute
    latitude_deg, longitude_deg = rng.uniform(-1, 1, 2) * _SPREAD_DEG + _PLACE_DEG
    peak_mag = math.log(rng.uniform(*np.power(_POPULATION_INDEX, (_BRIGHTEST_MAG, faintest_mag))), _POPULATION_INDEX)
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
class SeenFlight:
    """A shared meteor in one camera's pixels, while it is near the picture."""

    meteoroid: Meteoroid
    time: Floats
    x: Floats
    y: Floats
    counts_per_s: Floats

    def position(self, times: Floats) -> tuple[Floats, Floats]:
        """After its end it flies on, as the leading edge of its last frame must."""
        after_s, last = np.maximum(times - self.time[-1], 0), slice(-2, None)
        x, y = (
            np.interp(times, self.time, axis) + after_s * np.diff(axis[last]) / np.diff(self.time[last])
            for axis in (self.x, self.y)
        )
        return x, y


class NetworkView:
    """The shared meteors as one camera sees them."""

    def __init__(self, settings: SimulationSettings, lens: Lens) -> None:
        self._settings, self._lens = settings, lens
        self.span_frames = math.ceil(MAX_FLIGHT_S / settings.frame_period_s) + 1
        # The truth is written a flight's length after the frames are drawn.
        self._trail = lru_cache(len(slots_between(settings.network_meteors_per_minute, 0, 5 * MAX_FLIGHT_S)) + 2)(
            self._seen
        )

    def light(self, begin_time: float, end_time: float) -> tuple[Floats, Floats, Floats]:
        """x, y and counts of points that together draw their streaks in one exposure."""
        points = (self._inside(trail, begin_time, end_time)[0] for trail in self._near(begin_time, end_time))
        x, y, counts = np.concatenate([np.empty((3, 0)), *points], axis=1)
        return x, y, counts

    def starting(self, start_time: float, starts: range) -> Iterator[SeenFlight]:
        """Those that come near the picture in these frames. The first frame has those that are in flight already."""
        begin_time, end_time = (start_time + seq * self._settings.frame_period_s for seq in (starts.start, starts.stop))
        for trail in self._near(begin_time, end_time) if starts else ():
            if begin_time <= max(trail.time[0], start_time) < end_time:
                yield trail

    def streaks(self, trail: SeenFlight, start_time: float, psf: Psf) -> Iterator[Streak]:
        settings = self._settings
        first, last = (trail.time[[0, -1]] - start_time) / settings.frame_period_s
        for seq in range(max(math.floor(first), 0), math.ceil(last)):
            begin_time = start_time + seq * settings.frame_period_s
            (x, y, counts), whole = self._inside(trail, begin_time, begin_time + settings.frame_period_s)
            if counts.any():
                points = x, y, counts / settings.gain_counts_per_electron
                yield drawn_streak(seq, points, psf, (settings.width, settings.height), whole)

    def _near(self, begin_time: float, end_time: float) -> Iterator[SeenFlight]:
        rate = self._settings.network_meteors_per_minute
        return filter(None, map(self._trail, slots_between(rate, begin_time - MAX_FLIGHT_S, end_time + MAX_FLIGHT_S)))

    def _inside(self, trail: SeenFlight, begin_time: float, end_time: float) -> tuple[Floats, bool]:
        """Its points in the picture, and whether it shone there for the whole exposure."""
        first, last = max(begin_time, trail.time[0]), min(end_time, trail.time[-1])
        if first >= last:
            return np.empty((3, 0)), False
        x, y, _ = points = _points(trail, first, last)
        inside = (x > -0.5) & (x < self._settings.width - 0.5) & (y > -0.5) & (y < self._settings.height - 0.5)
        return points[:, inside], bool(inside.all() and (first, last) == (begin_time, end_time))

    def _seen(self, slot: int) -> SeenFlight | None:
        settings = self._settings
        rate, faintest_mag = settings.network_meteors_per_minute, settings.network_faintest_mag
        meteoroid = shared_meteoroid(settings.network_seed or 0, rate, slot, faintest_mag)
        path = fly(meteoroid)
        directions, mag = path.seen_from(settings.site)
        near = (directions @ self._lens.axis > math.cos(min(1.5 * self._lens.field_radius_rad(50), 1.5))) & (
            directions[:, 2] > 0
        )
        if near.sum() < 2:
            return None
        # By way of the stars that lie behind it, so that the air lifts it as it lifts them.
        behind = LocalSky(settings.site, meteoroid.time, refraction=False).to_j2000(directions[near])
        x, y = self._lens.to_pixels(LocalSky(settings.site, meteoroid.time, settings.refraction).to_directions(*behind))
        counts_per_s = 10 ** (0.4 * (settings.zero_point_mag - mag[near])) / settings.frame_period_s
        return SeenFlight(meteoroid, path.time[near], x, y, counts_per_s)


def _points(trail: SeenFlight, first: float, last: float) -> Floats:
    ends = [np.interp([first, last], trail.time, axis) for axis in (trail.x, trail.y)]
    steps = max(_MIN_STEPS, math.ceil(math.hypot(*np.diff(ends).ravel()) / _STEP_PX))
    step_s = (last - first) / steps
    moments = first + (np.arange(steps) + 0.5) * step_s
    columns = (trail.x, trail.y, trail.counts_per_s * step_s)
    return np.array([np.interp(moments, trail.time, column) for column in columns])
