"""Where a meteor will be, and how well that is known. A few frames cannot show a change of speed, so priors do."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from detect.model.reports import Waypoint
from kernels.decorators import Array

if TYPE_CHECKING:
    from calibration.plate import Plate


class _Prior(NamedTuple):
    """One sigma of each, as a share of the speed, in seconds."""

    acceleration: float
    jerk: float
    wander: float  # of the acceleration, as a random walk, in a second


# Perspective changes a meteor's angular speed either way, by up to twice its speed over its range. The air then slows
# it ever faster, which no polynomial follows for long. The values suit the simulator's ablating meteoroids.
_ALONG = _Prior(0.4, 0.7, 0.8)
_ACROSS_GREAT_CIRCLE = _Prior(0.01, 0.01, 0.01)  # gravity, and the errors of a plate
_ACROSS_PIXELS = _Prior(0.1, 0.1, 0.1)  # a guess at a lens of which nothing is known
_OUTLIER_SIGMA, _ATTEMPTS = 3.0, 3
_FACTORIALS = np.array([1, 1, 2, 6])


class Forecast(NamedTuple):
    """Places [time, axis], and the rms distance by which each is expected to miss."""

    places: Array
    errors: Array


def in_pixels(waypoints: Sequence[Waypoint], times: Array) -> Forecast | None:
    """On a line in the image. None if it has not moved."""
    seen_times, pixels, errors_px = _columns(waypoints)
    places = pixels @ (1, 1j)
    if not (way := places[-1] - places[0]):
        return None
    heading = way / abs(way)
    local, errors = _extrapolated(seen_times, (places - places[0]) / heading, errors_px, times, _ACROSS_PIXELS)
    ahead = places[0] + heading * local
    return Forecast(np.stack([ahead.real, ahead.imag], -1), errors)


def on_sky(waypoints: Sequence[Waypoint], directions: Array, times: Array, plate: "Plate") -> Forecast | None:
    """On a great circle, as directions with errors in degrees. `directions` are those of the waypoints."""
    seen_times, pixels, errors_px = _columns(waypoints)
    first = directions[0]
    onwards = directions[-1] - (directions[-1] @ first) * first
    if not (sine := math.hypot(*onwards)) > 1e-9:
        return None
    onwards = onwards / sine
    axes = np.array([first, onwards, first[[1, 2, 0]] * onwards[[2, 0, 1]] - first[[2, 0, 1]] * onwards[[1, 2, 0]]])
    x, y, z = axes @ directions.T
    places = np.arctan2(y, x) + 1j * np.arcsin(z)
    rad_per_px = places[-1].real / math.dist(pixels[0], pixels[-1])
    local, errors = _extrapolated(seen_times, places, errors_px * rad_per_px, times, _ACROSS_GREAT_CIRCLE)
    level = np.cos(local.imag)
    ahead = np.array([level * np.cos(local.real), level * np.sin(local.real), np.sin(local.imag)]).T @ axes
    return Forecast(ahead, np.hypot(np.degrees(errors), plate.error_deg))


def _columns(waypoints: Sequence[Waypoint]) -> tuple[Array, Array, Array]:
    table = np.array([(each.time, each.x, each.y, each.along_error_px, each.across_error_px) for each in waypoints])
    return table[:, 0], table[:, 1:3], table[:, 3:]


def _extrapolated(seen_times: Array, places: Array, errors: Array, times: Array, across: _Prior) -> tuple[Array, Array]:
    """Places are along + i across. Each axis is a cubic about the last waypoint, from which the motion wanders."""
    ages_s, leads_s = seen_times[-1] - seen_times, times - seen_times[-1]
    seen, ahead = (elapsed[:, None] ** np.arange(4) / _FACTORIALS for elapsed in (-ages_s, leads_s))
    priors = (np.array([_ALONG, across]) * abs(places[-1] - places[0]) / ages_s[0]) ** 2  # [axis, field]
    stiffness = np.zeros((2, 4, 4))
    stiffness[:, (2, 3), (2, 3)] = 1 / priors[:, :2]
    wandered = priors[:, 2, None, None] * _wandered(np.minimum.outer(ages_s, ages_s), np.maximum.outer(ages_s, ages_s))
    values, stated = np.array([places.real, places.imag])[..., None], errors.T[..., None] ** 2
    variances = stated
    for attempt in range(_ATTEMPTS):
        weights = np.linalg.inv(wandered + variances * np.eye(len(seen)))
        covariance = np.linalg.inv(seen.T @ weights @ seen + stiffness)
        solution = covariance @ (seen.T @ weights @ values)
        squares = (variances * (weights @ (values - seen @ solution))) ** 2
        if attempt == _ATTEMPTS - 1 or (squares < _OUTLIER_SIGMA**2 * stated).all():
            break
        # A flare, a star or the frame's edge throws a waypoint off by far more than its error.
        variances = np.maximum(stated, squares / _OUTLIER_SIGMA**2)
    # Waypoints that scatter more than they should are trusted less, and those that scatter less are not trusted more.
    misfit = np.maximum((squares / variances).sum(axis=(1, 2)) / max(len(seen) - 2, 1), 1)
    along, aside = solution[..., 0] @ ahead.T
    fit_variance = misfit @ ((ahead @ covariance) * ahead).sum(axis=-1)
    return along + 1j * aside, np.sqrt(fit_variance + priors[:, 2].sum() * _wandered(leads_s, leads_s))


def _wandered(near_s: Array, far_s: Array) -> Array:
    """The covariance of the places at two times on one side of the present, if the acceleration walks at random."""
    return np.asarray(near_s**3 * (near_s * (near_s - 5 * far_s) + 10 * far_s * far_s) / 120)
