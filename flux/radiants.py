"""Where a shower's meteors seem to come from, over a site. Directions are (east, north, up)."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from calibration.sky import Array, Place, Sky
from flux.activity import activity_of
from orbits.earth import solar_longitude_deg
from orbits.shower_tables import established_showers
from orbits.showers import Shower

EARTH_KM = 6371.0
_ESCAPE_KM_S, _EQUATOR_KM_S = 11.1, 0.465
_STEP_S = 60  # the sky turns a quarter of a degree in it


class Radiant(NamedTuple):
    shower: Shower
    direction: Array
    speed_km_s: float
    usual_zhr: float


def radiant_of(shower: Shower, place: Place, time: float) -> Radiant:
    """With its drift, the Earth's pull and the site's own motion."""
    return _radiant(shower, place, round(time / _STEP_S) * _STEP_S)


def active_radiants(place: Place, time: float) -> list[Radiant]:
    """Of the established showers, those that are above the horizon."""
    longitude_deg = _sky(place, round(time / _STEP_S) * _STEP_S)[1]
    radiants = (radiant_of(shower, place, time) for shower in established_showers() if shower.is_active(longitude_deg))
    return [radiant for radiant in radiants if radiant.direction[2] > 0]


def height_limits_km(speed_km_s: Any) -> tuple[Any, Any]:
    """Between which a meteor of that speed shines, as the Global Meteor Network has fitted them."""
    cube = speed_km_s**3
    return 59.4751 + 0.3743 * speed_km_s - 11193.74 / cube, 97.8411 + 0.4081 * speed_km_s - 20919.39 / cube


@lru_cache(maxsize=64)
def _sky(place: Place, time: float) -> tuple[Sky, float]:
    return Sky(place, time), solar_longitude_deg(time)


@lru_cache(maxsize=1024)
def _radiant(shower: Shower, place: Place, time: float) -> Radiant:
    sky, longitude_deg = _sky(place, time)
    ra_deg, dec_deg = shower.radiant_deg(longitude_deg)
    east, north, up = sky.directions(np.array(ra_deg), np.array(dec_deg))
    speed_km_s = math.hypot(shower.v_g_km_s, _ESCAPE_KM_S)
    pull, far = (speed_km_s - shower.v_g_km_s) / (speed_km_s + shower.v_g_km_s), math.acos(up)
    near = far
    for _ in range(8):  # Schiaparelli's zenith attraction, which is stated for the apparent angle
        near = far - 2 * math.atan(pull * math.tan(min(near, 2.0) / 2))
    level = math.sin(near) / max(math.hypot(east, north), 1e-9)
    velocity = speed_km_s * np.array([east * level, north * level, math.cos(near)])
    velocity[0] += _EQUATOR_KM_S * math.cos(math.radians(place.latitude_deg))
    speed_km_s = float(np.linalg.norm(velocity))
    return Radiant(shower, velocity / speed_km_s, speed_km_s, activity_of(shower).zhr_at(longitude_deg))
