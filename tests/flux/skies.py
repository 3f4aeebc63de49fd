"""A made-up camera under the Perseids, at the level of geometry and counts."""

import math

import numpy as np

from calibration.plate import Plate, tangent_axes
from calibration.sky import Place, from_horizontal
from flux.association import SkyPath
from flux.exposure import Spell
from flux.radiants import EARTH_KM, radiant_of
from orbits.shower_tables import established_showers

PLACE = Place(43.1928, -81.3157, 0.0)
TIME = 1_597_294_800.0
PERSEIDS = next(shower for shower in established_showers() if shower.code == "PER")
RADIANT = radiant_of(PERSEIDS, PLACE, TIME)
SIDE_PX = 512


def plate(width_deg=15.0, azimuth_deg=300.0, altitude_deg=70.0):
    coefficients = np.zeros((10, 2))
    coefficients[[1, 4]] = math.tan(math.radians(width_deg / 2)) * np.eye(2)
    axes = tangent_axes(from_horizontal(np.array(azimuth_deg), np.array(altitude_deg)))
    return Plate(SIDE_PX, SIDE_PX, axes, coefficients, PLACE, TIME)


def trials(rng, count, half_snr=9.0, width=0.1, speed_slope=0.0):
    snr, speed = 9 * np.exp(rng.uniform(-0.5, 1, count)), np.exp(rng.uniform(1, 3.5, count))
    found = np.log(snr / half_snr) - speed_slope * np.log(speed / 10) > rng.logistic(0, width, count)
    return np.c_[rng.uniform(0, SIDE_PX, (count, 2)), speed, rng.uniform(3, 20, count), snr, found]


def spell(begin_time=TIME, seconds=60, camera="02F", gains=None, **view):
    gains = np.full((16, 16), 0.01) if gains is None else gains
    sky = gains, np.full(gains.shape, 17.0), trials(np.random.default_rng(int(begin_time)), 100)
    return Spell(camera, begin_time, begin_time + seconds, plate(**view), 1 / 32, 1.0, 35.0, *sky)


def flight(direction, source=RADIANT.direction, speed_km_s=RADIANT.speed_km_s, height_km=102.0):
    """The directions and times of ten picks around that direction."""
    up_km = EARTH_KM * direction[2]
    range_km = math.sqrt(up_km**2 + height_km * (2 * EARTH_KM + height_km)) - up_km
    seconds = (np.arange(10) - 4.5) / 32
    places = direction * range_km - seconds[:, None] * speed_km_s * source
    return places / np.linalg.norm(places, axis=1)[:, None], TIME + seconds


def path(direction, *how, **more):
    return SkyPath.through(*flight(direction, *how, **more), 0.01)
