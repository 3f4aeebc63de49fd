"""The Earth's shape, spin and motion, in kilometres and seconds.

It calls ERFA, the library under astropy's coordinates, with UT1 taken as UTC and the pole as fixed. So no table is
needed and any date works, at a cost of 14 arcseconds at most.
"""

import math

import numpy as np

# The bare functions return a status where the wrappers would warn of any date beyond their leap-second table.
from erfa import ufunc as erfa

from orbits.observation import Floats, Observatory

GM_KM3_S2 = 398_600.4418
AU_KM = 149_597_870.7
SPIN_RAD_S = np.array([0, 0, 7.292_115e-5])

_UNIX_EPOCH_JD = 2_440_587.5
_DAY_S = 86_400
_LIGHT_KM_S = 299_792.458
_WGS84 = 1

TO_ECLIPTIC: Floats = erfa.ecm06(2_451_545.0, 0.0)  # from J2000 equatorial axes to J2000 ecliptic ones


def site_position_km(site: Observatory) -> Floats:
    """On Earth-fixed axes. Sea level stands in for the ellipsoid, so heights come out above sea level too."""
    return erfa.gd2gc(_WGS84, math.radians(site.longitude_deg), math.radians(site.latitude_deg), site.height_m)[0] / 1e3


def geodetic(position_km: Floats) -> tuple[Floats, Floats, Floats]:
    """Latitude and longitude in degrees, and height in km, of Earth-fixed positions."""
    longitude, latitude, height_m, _ = erfa.gc2gd(_WGS84, position_km * 1e3)
    return np.degrees(latitude), np.degrees(longitude), height_m / 1e3


def horizon_axes(latitude_deg: float, longitude_deg: float) -> Floats:
    """Rows: north, east and up, on Earth-fixed axes."""
    up = from_angles(longitude_deg, latitude_deg)
    east = from_angles(longitude_deg + 90, 0)
    return np.array([np.cross(up, east), east, up])


def to_j2000(time: float) -> Floats:
    """The rotation from Earth-fixed axes to those of J2000."""
    return erfa.c2t06a(*_terrestrial_time(time), _UNIX_EPOCH_JD, time / _DAY_S, 0.0, 0.0).T


def heliocentric_state(time: float) -> tuple[Floats, Floats]:
    """The Earth's position in km and velocity in km/s, on J2000 equatorial axes."""
    state, _, _ = erfa.epv00(*_terrestrial_time(time))
    return state["p"] * AU_KM, state["v"] * AU_KM / _DAY_S


def solar_longitude_deg(time: float) -> float:
    return float(to_angles(TO_ECLIPTIC @ -heliocentric_state(time)[0])[0])


def to_horizon(site: Observatory, time: Floats, ra_deg: Floats, dec_deg: Floats) -> tuple[Floats, Floats]:
    """True azimuth and altitude of the J2000 places that a plate gave one meteor. NaN stays NaN."""
    known = np.abs(time) < 1e10
    start = float(time[known][0]) if known.any() else 0.0
    # A plate's places are those of the stars' catalogue, with the Earth's aberration taken out. Put it back.
    seen = unit(from_angles(ra_deg, dec_deg) + heliocentric_state(start)[1] / _LIGHT_KM_S)
    longitude_deg, latitude_deg = to_angles(seen @ to_j2000(start))
    fixed = from_angles(longitude_deg - np.degrees(SPIN_RAD_S[2]) * (time - start), latitude_deg)
    return to_angles(fixed @ horizon_axes(site.latitude_deg, site.longitude_deg).T)


def from_angles(longitude_deg: Floats | float, latitude_deg: Floats | float) -> Floats:
    longitude, latitude = np.broadcast_arrays(np.radians(longitude_deg), np.radians(latitude_deg))
    level = np.cos(latitude)
    return np.stack([level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)], axis=-1)


def to_angles(vectors: Floats) -> tuple[Floats, Floats]:
    """Longitude and latitude in degrees: RA and Dec, or azimuth and altitude, according to the axes."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("...i,...i->...", first, second)


def angle_deg(first: Floats, second: Floats) -> Floats:
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(first, second), axis=-1), dot(first, second)))


def _terrestrial_time(time: float) -> tuple[float, float]:
    return erfa.taitt(*erfa.utctai(_UNIX_EPOCH_JD, time / _DAY_S)[:2])[:2]
