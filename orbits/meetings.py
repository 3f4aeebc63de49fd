"""Whether two sites' tracks are one meteor, and what that says of their clocks, without fitting a flight.

Both sites and the meteor lie in one plane at every moment. So both must see that plane turn about their baseline
through the same angles, at the same times.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from statistics import median
from typing import NamedTuple

import numpy as np

from orbits.cues import SkyTrack
from orbits.earth import site_position_km, unit
from orbits.observation import Floats, Observatory

_HEIGHTS_KM = 50.0, 150.0
_SIGMAS = 4
_SLOWING_SHARE = 0.06  # by which two parts of one flight may differ in speed
_MAX_GAP_SIGMAS = 2.5  # between the middles of their light
_LEAST_ERROR_S, _USELESS_ERROR_S = 0.001, 0.03


class Meeting(NamedTuple):
    """The second track's clock is `offset_s` ahead of the first's, if they are one meteor."""

    time: float
    offset_s: float
    error_s: float


class ClockOffset(NamedTuple):
    """`error_s` is how well it foretells the next meteor's offset."""

    offset_s: float
    error_s: float
    meteors: int


class _Turning(NamedTuple):
    """Polynomials in the time from the track's middle: of the plane's angle, and of the angle from the baseline."""

    about: Sequence[float]
    off: Sequence[float]
    error_rad: float
    plate_error_rad: float


def meeting(first: SkyTrack, second: SkyTrack, offset_s: float, doubt_s: float) -> Meeting | None:
    """None unless they can be one meteor with an offset that is within `doubt_s` of the given one."""
    gap_s = second.middle_time - offset_s - first.middle_time
    if abs(gap_s) > doubt_s + _MAX_GAP_SIGMAS * (first.sigma_s + second.sigma_s):
        return None
    one, other = (_turning(track, first.site, second.site) for track in (first, second))
    rate = (one.about[1] + other.about[1]) / 2
    error_rad = math.hypot(one.error_rad, other.error_rad, one.plate_error_rad, other.plate_error_rad)
    # Each goes half of the way to the other's middle.
    apart_s = (other.about[0] - one.about[0]) / (rate or 1e-9)
    half_s = min(max(apart_s, gap_s - doubt_s), gap_s + doubt_s) / 2
    if abs(half_s) > _MAX_GAP_SIGMAS * (first.sigma_s + second.sigma_s) / 2:
        return None
    miss_rad = _at(other.about, -half_s) - _at(one.about, half_s)
    rates = one.about[1] + 2 * one.about[2] * half_s, other.about[1] - 2 * other.about[2] * half_s
    rate_error = math.hypot(one.error_rad / first.sigma_s, other.error_rad / second.sigma_s)
    if abs(miss_rad) > _SIGMAS * error_rad + _SLOWING_SHARE * abs(rate * half_s):
        return None
    if abs(rates[0] - rates[1]) > _SIGMAS * rate_error + _SLOWING_SHARE * abs(rate):
        return None
    off, other_off = _at(one.off, half_s), _at(other.off, -half_s)
    range_km = _baseline(first.site, second.site)[1] * math.sin(other_off) / (math.sin(other_off - off) or 1e-9)
    if not first.range_km(_HEIGHTS_KM[0]) < range_km < first.range_km(_HEIGHTS_KM[1]):
        return None
    offset_s = second.middle_time - first.middle_time - 2 * half_s - miss_rad / (rate or 1e-9)
    return Meeting(
        first.middle_time, offset_s, math.hypot(error_rad / (abs(rate) or 1e-9), _SLOWING_SHARE * half_s / 2)
    )


def clock_offset(meetings: Sequence[Meeting]) -> ClockOffset | None:
    """The offset that most of them agree on. Strangers meet too, but at any offset."""
    useful = np.array([each[1:] for each in meetings if each.error_s < _USELESS_ERROR_S]).reshape(-1, 2)
    offsets_s, errors_s = useful[:, 0], np.hypot(useful[:, 1], 3 * _LEAST_ERROR_S)
    agree = abs(offsets_s[:, None] - offsets_s) < 3 * np.hypot(errors_s[:, None], errors_s)
    if agree.sum(axis=1).max(initial=0) < 2:
        return None
    own = agree[(agree @ (1 / errors_s)).argmax()]
    if own.sum() <= max(agree[~own][:, ~own].sum(axis=1).max(initial=0), 1):
        return None
    offsets_s, errors_s = offsets_s[own], errors_s[own]
    offset_s = float(np.average(offsets_s, weights=errors_s**-2.0))
    scatter_s = 1.48 * median(abs(offsets_s - offset_s))
    unexplained = max(scatter_s**2 - median(useful[own, 1]) ** 2, 0)
    return ClockOffset(
        offset_s, math.sqrt(unexplained + 1 / (errors_s**-2.0).sum() + _LEAST_ERROR_S**2), len(offsets_s)
    )


def _at(polynomial: Sequence[float], seconds: float) -> float:
    return polynomial[0] + seconds * (polynomial[1] + seconds * polynomial[2])


@lru_cache(maxsize=256)
def _baseline(first: Observatory, second: Observatory) -> tuple[Floats, float]:
    """Rows along it, level across it and up, and its length in km."""
    first_km, second_km = site_position_km(first), site_position_km(second)
    along = unit(second_km - first_km)
    across = unit(np.cross(along, first_km))
    return np.array([along, across, np.cross(across, along)]), float(np.linalg.norm(second_km - first_km))


@lru_cache(maxsize=4096)
def _turning(track: SkyTrack, first: Observatory, second: Observatory) -> _Turning:
    axes, sigma_s = _baseline(first, second)[0], track.sigma_s
    along, across, up = axes @ unit(track.on_plane(track.middle_time + sigma_s * np.array([-1, 0, 1]))).T
    about, off = (
        [middle, (after - before) / (2 * sigma_s), (after - 2 * middle + before) / (2 * sigma_s**2)]
        for before, middle, after in (np.arctan2(across, up).tolist(), np.arccos(along).tolist())
    )
    lever = max(math.sin(off[0]), 1e-3)
    turning_share = min(abs(about[1]) * lever / track.rad_per_s, 1)
    error_rad = math.hypot(track.error_rad[0], track.error_rad[1] * turning_share)
    return _Turning(about, off, error_rad / lever, track.plate_error_rad / lever)
