"""Between J2000 and the local sky: precession, nutation, aberration, Earth's rotation and refraction."""

import math

import numpy as np

# The bare functions return a status where the wrappers would warn of any date beyond their leap-second table.
from erfa import ufunc as erfa

from acquisition import Site
from sim_camera.meteors import Floats
from sim_camera.optics import direction

_UNIX_EPOCH_JD = 2440587.5
_SEA_LEVEL_HPA = 1013.25
_PRESSURE_SCALE_HEIGHT_M = 8400
_TEMPERATURE_C = 10.0
_HUMIDITY = 0.5
_WAVELENGTH_UM = 0.6


class LocalSky:
    """The sky over a site at one instant, or at an array of them.

    UT1 is taken as UTC and the pole as fixed, so no table is needed. That errs by at most 14 arcseconds.
    """

    def __init__(self, site: Site, time: float | Floats, refraction: bool) -> None:
        pressure_hpa = _SEA_LEVEL_HPA * math.exp(-site.height_m / _PRESSURE_SCALE_HEIGHT_M) if refraction else 0.0
        place = (math.radians(site.longitude_deg), math.radians(site.latitude_deg), site.height_m)
        air = (pressure_hpa, _TEMPERATURE_C, _HUMIDITY, _WAVELENGTH_UM)
        self._frame, _, _ = erfa.apco13(_UNIX_EPOCH_JD, time / 86_400, 0.0, *place, 0.0, 0.0, *air)

    def to_directions(self, ra_rad: Floats, dec_rad: Floats) -> Floats:
        """Apparent directions, as unit vectors of (east, north, up)."""
        azimuth, zenith_angle, *_ = erfa.atioq(*erfa.atciqz(ra_rad, dec_rad, self._frame), self._frame)
        return direction(azimuth, math.pi / 2 - zenith_angle)

    def to_j2000(self, directions: Floats) -> tuple[Floats, Floats]:
        """RA and Dec, in radians, of the stars that would be seen in these directions."""
        east, north, up = np.moveaxis(directions, -1, 0)
        of_date = erfa.atoiq(b"A", np.arctan2(east, north), np.arctan2(np.hypot(east, north), up), self._frame)
        return erfa.aticq(*of_date, self._frame)
