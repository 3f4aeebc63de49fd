"""What two tracks say of each other before any fit. It takes microseconds, and spares pairing most of its fits."""

import math

import numpy as np

from orbits.earth import unit
from orbits.observation import Floats
from orbits.track import CameraTrack

_ROOM_RAD = math.radians(3)  # twice what pairing allows a knocked camera
_RATE_SHARE = 0.1  # by which drag and perspective usually set two stretches of one flight apart
_SURE_SIGMAS = 5


def mismatch(first: CameraTrack, second: CameraTrack, window_s: float) -> tuple[float, float] | None:
    """Of two sites' tracks: how far their speeds differ in sigmas, and their clocks in seconds. None if it is absurd.

    Both sites and the meteor lie in one plane, which turns about the baseline. So the two must see it at the same angle
    at the same time, whatever the meteor's distance and drag.
    """
    baseline = unit(second.site_km - first.site_km)
    outward = first.halves_sight[0] - (first.halves_sight[0] @ baseline) * baseline
    axes = np.array([outward, np.cross(baseline, outward)]).T / max(math.hypot(*outward), 1e-9)
    moment = float(first.halves_time[1] + second.halves_time[0]) / 2
    (angle, rate, error, rate_error), (other_angle, other_rate, other_error, other_rate_error) = (
        _turning(track, axes, moment) for track in (first, second)
    )
    fastest = max(abs(rate) + rate_error, abs(other_rate) + other_rate_error)
    apart, apart_error = abs(math.remainder(angle - other_angle, math.tau)), math.hypot(error, other_error)
    reach_s = window_s + float(np.ptp(first.halves_time) + np.ptp(second.halves_time))
    is_opposed = (
        rate * other_rate < 0 and min(abs(rate) / rate_error, abs(other_rate) / other_rate_error) > _SURE_SIGMAS
    )
    if is_opposed or apart > 2 * fastest * reach_s + _SURE_SIGMAS * apart_error + _ROOM_RAD:
        return None
    sigmas = abs(rate - other_rate) / math.hypot(rate_error, other_rate_error, _RATE_SHARE * fastest)
    return sigmas, max(apart - apart_error, 0) / fastest


def could_be_pieces(first: CameraTrack, second: CameraTrack) -> bool:
    """Of one camera's tracks: whether one follows the other, the same way along about one great circle."""
    if first.gap_s(second) < 0:
        return False
    sight = np.concatenate([first.halves_sight, second.halves_sight])
    if np.linalg.svd(sight, compute_uv=False)[-1] > _ROOM_RAD / 2:
        return False
    earlier, later = (first, second) if first.time[0] < second.time[0] else (second, first)
    onward = later.halves_sight[1] - earlier.halves_sight[0]
    return all((track.halves_sight[1] - track.halves_sight[0]) @ onward > 0 for track in (first, second))


def _turning(track: CameraTrack, axes: Floats, moment: float) -> tuple[float, float, float, float]:
    """The angle about the baseline at that moment, its rate, and the errors of both."""
    early, late = (complex(*place) for place in track.halves_sight @ axes)
    early_time, late_time = track.halves_time.tolist()
    lever = max(min(abs(early), abs(late)), 1e-6)
    rate = float(np.angle(late * early.conjugate())) / (late_time - early_time)
    error = math.hypot(track.usual_error_rad, math.radians(track.observation.plate_error_deg)) / lever
    rate_error = math.sqrt(2) * track.usual_error_rad / lever / (late_time - early_time)
    return float(np.angle(early)) + rate * (moment - early_time), rate, error, rate_error
