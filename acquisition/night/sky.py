"""The light that the Sun and Moon throw on the ground, and the windows in which there is little enough.

The fits are those of the Explanatory Supplement to the Astronomical Almanac (1992), for a clear sky.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# The bare functions return a status where the wrappers would warn.
from erfa import ufunc as erfa
from numpy.typing import ArrayLike, NDArray

from acquisition.sites import Site

Floats = NDArray[np.float64]

DAY_S = 86_400
_UNIX_EPOCH_JD = 2440587.5
_TT_MINUS_UTC_S = 69.184  # a leap second more moves the Moon by half an arcsecond
_EARTH_RADIUS_AU = 4.26352e-5
_MEAN_MOON_DISTANCE_AU = 2.5696e-3
_EARTH = 3
_SCAN_STEP_S = 120  # a window, or a break in one, that is shorter may go unlisted

# From this altitude in degrees upwards, log10(lux) is this cubic in altitude / 90.
_SUN_FITS = np.array(
    [
        (-18, 13.84, 262.72, 1447.42, 2797.93),
        (-12, 2.70, 12.17, -431.69, -1899.83),
        (-5, 2.88, 21.81, -258.11, -858.36),
        (-0.8, 2.88, 22.26, -207.64, 1034.30),
        (5, 3.05, 13.28, -45.98, 64.33),
        (20, 3.74, 3.97, -4.07, 1.47),
    ]
)
_FULL_MOON_FITS = np.array(
    [(-0.8, -2.79, 24.27, -252.95, 1321.29), (5, -2.58, 12.58, -42.58, 59.06), (20, -1.95, 4.06, -4.24, 1.56)]
)


@dataclass(frozen=True)
class Window:
    """A stretch of dark sky, in Unix seconds."""

    begin_time: float
    end_time: float


def sun_altitude_deg(site: Site, time: float) -> float:
    """Without refraction."""
    zenith, sun, _ = _positions(site, time)
    return float(90 - _angle_deg(zenith, sun))


class SunAndMoon(NamedTuple):
    sun_altitude_deg: Floats
    moon_altitude_deg: Floats
    moon_lit_share: Floats


def sun_and_moon(site: Site, time: ArrayLike) -> SunAndMoon:
    zenith, sun, moon = _positions(site, time)
    lit_share = (1 - np.cos(np.radians(_angle_deg(sun, moon)))) / 2
    return SunAndMoon(90 - _angle_deg(zenith, sun), 90 - _angle_deg(zenith, moon), lit_share)


def illuminance_lux(site: Site, time: ArrayLike) -> Floats:
    """On level ground, at one instant or an array of them. Starlight and airglow are left out."""
    zenith, sun, moon = _positions(site, time)
    phase_deg = 180 - _angle_deg(sun, moon)
    share_of_full = 10 ** (-8.68e-3 * phase_deg - 2.2e-9 * phase_deg**4) * (_MEAN_MOON_DISTANCE_AU / erfa.pm(moon)) ** 2
    sun_lux = _fitted_lux(_SUN_FITS, 90 - _angle_deg(zenith, sun))
    return sun_lux + share_of_full * _fitted_lux(_FULL_MOON_FITS, 90 - _angle_deg(zenith, moon))


def windows(site: Site, max_lux: float, begin_time: float, end_time: float) -> Iterator[Window]:
    """The dark stretches between two times, to a second. The first and last are cut to fit."""
    opened = begin_time if illuminance_lux(site, begin_time) < max_lux else None
    for day in np.arange(begin_time, end_time, DAY_S):
        times = np.minimum(day + np.arange(0, DAY_S + 1, _SCAN_STEP_S), end_time)
        for k in np.flatnonzero(np.diff(illuminance_lux(site, times) < max_lux)):
            seconds = np.linspace(times[k], times[k + 1], _SCAN_STEP_S + 1)
            edge = float(seconds[np.argmax((illuminance_lux(site, seconds) < max_lux) == (opened is None))])
            if opened is None:
                opened = edge
            else:
                yield Window(opened, edge)
                opened = None
    if opened is not None:
        yield Window(opened, end_time)


def night_number(site: Site, time: float) -> int:
    """It changes at the site's mean noon, whatever the Sun does there."""
    return math.floor(time / DAY_S + site.longitude_deg / 360 - 0.5)


def _positions(site: Site, time: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """The zenith, and the Sun and Moon as seen from the site in au, on the axes of J2000."""
    days = np.asarray(time, np.float64) / DAY_S
    tt_days = days + _TT_MINUS_UTC_S / DAY_S
    sidereal_rad = erfa.gmst82(_UNIX_EPOCH_JD, days) + math.radians(site.longitude_deg)
    zenith = erfa.trxp(erfa.pmat76(_UNIX_EPOCH_JD, tt_days), erfa.s2c(sidereal_rad, math.radians(site.latitude_deg)))
    earth, _ = erfa.plan94(_UNIX_EPOCH_JD, tt_days, _EARTH)
    return zenith, -earth["p"], erfa.moon98(_UNIX_EPOCH_JD, tt_days)["p"] - _EARTH_RADIUS_AU * zenith


def _angle_deg(first: Floats, second: Floats) -> Floats:
    return np.degrees(erfa.sepp(first, second))


def _fitted_lux(fits: Floats, altitude_deg: Floats) -> Floats:
    row = np.searchsorted(fits[:, 0], altitude_deg, side="right") - 1
    _, a, b, c, d = fits[np.maximum(row, 0)].T
    x = np.maximum(altitude_deg, fits[0, 0]) / 90
    return (row >= 0) * 10 ** (a + x * (b + x * (c + x * d)))
