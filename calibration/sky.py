"""Between J2000 and directions over a site. A direction is a unit vector [..., 3] of (east, north, up)."""

import math
from typing import Any, NamedTuple

import numpy as np

# The bare functions return a status where the wrappers would warn of any date beyond their leap-second table.
from erfa import ufunc as erfa
from numpy.typing import NDArray

Array = NDArray[Any]

_UNIX_EPOCH_JD = 2440587.5
_PRESSURE_SCALE_HEIGHT_M = 8400


class Place(NamedTuple):
    latitude_deg: float
    longitude_deg: float
    height_m: float


class Sky:
    """The sky at an instant, or at an array of them, as it would look without air.

    UT1 is taken as UTC and the pole as fixed, so no table is needed. The error, at most 14 arcseconds, cancels
    between a plate's stars and a meteor's RA and Dec. Without a place, directions are fixed to the Earth all the
    same, but to no real horizon. Without a time, they are J2000's own axes.
    """

    def __init__(self, place: Place | None, time: float | Array | None) -> None:
        latitude_deg, longitude_deg, height_m = place or (0, 0, 0)
        self._frame = None
        if time is not None:
            where = math.radians(longitude_deg), math.radians(latitude_deg), height_m
            days = np.asarray(time) / 86_400
            frame, _, _ = erfa.apco13(_UNIX_EPOCH_JD, days.mean(), 0.0, *where, 0.0, 0.0, 0.0, 0.0, 0.0, 0.6)
            # Only the Earth's turn changes within an event, and the rest is slow to compute.
            self._frame = erfa.aper13(_UNIX_EPOCH_JD, days, np.full(days.shape, frame), out=np.full(days.shape, frame))

    def directions(self, ra_deg: Array, dec_deg: Array) -> Array:
        ra, dec = np.radians(ra_deg), np.radians(dec_deg)
        if self._frame is None:
            return np.asarray(erfa.s2c(ra, dec))
        azimuth, zenith_angle, *_ = erfa.atioq(*erfa.atciqz(ra, dec, self._frame), self._frame)
        return from_horizontal(np.degrees(azimuth), 90 - np.degrees(zenith_angle))

    def j2000(self, directions: Array) -> tuple[Array, Array]:
        """RA and Dec in degrees."""
        if self._frame is None:
            ra, dec = erfa.c2s(directions)
        else:
            azimuth, altitude = np.radians(horizontal(directions))
            ra, dec = erfa.aticq(*erfa.atoiq(b"A", azimuth, math.pi / 2 - altitude, self._frame), self._frame)
        return np.degrees(ra) % 360, np.degrees(dec)


def horizontal(directions: Array) -> tuple[Array, Array]:
    """Azimuth, from north through east, and altitude, in degrees."""
    east, north, up = np.moveaxis(directions, -1, 0)
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arctan2(up, np.hypot(east, north)))


def from_horizontal(azimuth_deg: Array, altitude_deg: Array) -> Array:
    azimuth, altitude = np.radians(azimuth_deg), np.radians(altitude_deg)
    return np.stack([np.cos(altitude) * np.sin(azimuth), np.cos(altitude) * np.cos(azimuth), np.sin(altitude)], -1)


def angle_deg(a: Array, b: Array) -> Array:
    return np.asarray(np.degrees(2 * np.arcsin(np.minimum(np.linalg.norm(a - b, axis=-1) / 2, 1))))


def refracted(true: Array, place: Place) -> Array:
    azimuth, altitude = horizontal(true)
    return from_horizontal(azimuth, altitude + _lift_deg(altitude, place))


def unrefracted(apparent: Array, place: Place) -> Array:
    azimuth, seen = horizontal(apparent)
    altitude = seen
    for _ in range(5):  # each round cuts the error fivefold even at the horizon
        altitude = seen - _lift_deg(altitude, place)
    return from_horizontal(azimuth, altitude)


def _lift_deg(true_altitude_deg: Array, place: Place) -> Array:
    """Saemundsson's formula, for 10 C and the usual pressure at the site's height. A plate takes up what is left."""
    altitude = np.maximum(true_altitude_deg, -1)
    arcmin = np.maximum(1.02 / np.tan(np.radians(altitude + 10.3 / (altitude + 5.11))), 0)
    return np.asarray(arcmin / 60 * math.exp(-place.height_m / _PRESSURE_SCALE_HEIGHT_M))
