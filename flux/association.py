"""The shower of a meteor that one site saw: by its great circle, its direction, and the height that its speed needs."""

import math
from typing import NamedTuple, Self

import numpy as np

from calibration.sky import Array, Place
from flux.radiants import EARTH_KM, Radiant, active_radiants, height_limits_km

_RADIANT_RADIUS = math.radians(3)  # which holds a shower's own scatter and the error of its table
_SIGMAS = 2.5
_WIDEST_WINDOW = math.radians(30)
_SIDEBAND_GAP, _SIDEBAND = 1.5, math.radians(40)  # in windows; sporadics are no more even than over that angle
_SPORADICS_PER_HOUR = 4.0  # a guess: of the usual 10, those whose speed suits any one shower


class SkyPath(NamedTuple):
    """A meteor at the middle of its path. Angles are radians."""

    time: float
    middle: Array
    heading: Array
    length: float
    rate_per_s: float
    error: float  # of either end

    @classmethod
    def through(cls, directions: Array, times: Array, error_deg: float) -> Self | None:
        """None for one that does not move. The error is raised to what the points' scatter shows."""
        if len(times) < 3 or times[-1] <= times[0]:
            return None
        pole = np.linalg.svd(directions, full_matrices=False)[2][2]
        middle = directions.mean(axis=0)
        middle -= pole * (middle @ pole)
        middle /= np.linalg.norm(middle)
        heading, seconds = np.cross(pole, middle), times - times.mean()
        rate = float(np.arctan2(directions @ heading, directions @ middle) @ seconds / (seconds @ seconds))
        if abs(rate) < 1e-6:
            return None
        scatter = math.sqrt(((directions @ pole) ** 2).sum() / (len(times) - 2) * 6 / len(times))
        error, length = max(math.radians(error_deg), scatter), abs(rate) * float(times[-1] - times[0])
        return cls(float(times.mean()), middle, heading * np.sign(rate), length, abs(rate), error)


class Alignment(NamedTuple):
    """How a path stands to a radiant. Angles are radians."""

    distance: float
    turn: float  # of its heading, from the way that leads from the radiant
    window: float  # within which a member's turn lies
    has_height: bool

    @property
    def is_member(self) -> bool:
        return self.has_height and self.turn <= self.window

    @property
    def chance(self) -> float:
        """That a sporadic of this place and speed would pass as well."""
        return self.has_height * self.window / math.pi

    @property
    def chance_members(self) -> float:
        """How many members by chance this meteor stands for: those that just miss show how many just hit."""
        is_beside = 0 < self.turn - _SIDEBAND_GAP * self.window <= _SIDEBAND
        return (self.has_height and is_beside) * self.window / _SIDEBAND


def align(path: SkyPath, radiant: Radiant, place: Place) -> Alignment:
    cosine = float(path.middle @ radiant.direction)
    sine = math.sqrt(max(1 - cosine**2, 1e-12))
    turn = math.acos(min(max(-float(path.heading @ radiant.direction) / sine, -1), 1))
    slack = _SIGMAS * math.sqrt(2) * path.error / path.length
    window = min(math.hypot(math.asin(min(math.sin(_RADIANT_RADIUS) / sine, 1)), slack), _WIDEST_WINDOW)
    range_km = radiant.speed_km_s * sine / path.rate_per_s
    height_km = math.sqrt(EARTH_KM**2 + range_km * (range_km + 2 * EARTH_KM * path.middle[2])) - EARTH_KM
    low_km, high_km = height_limits_km(radiant.speed_km_s)
    has_height = low_km / (1 + slack) <= height_km + place.height_m / 1e3 <= high_km * (1 + slack)
    distance = math.atan2(sine, cosine)
    return Alignment(distance, turn, window, has_height and distance > path.length / 2)


class Naming(NamedTuple):
    shower: str | None  # None for a sporadic
    chance: float  # that a sporadic would have passed for that shower; for a sporadic, that it would have been named


def name_shower(path: SkyPath, place: Place) -> Naming:
    """Of the showers that it fits, the likeliest, if that is likelier than a sporadic."""
    best, best_odds, missed = Naming(None, 0.0), 1.0, 1.0
    for radiant in active_radiants(place, path.time):
        alignment = align(path, radiant, place)
        if alignment.has_height:
            odds = radiant.usual_zhr * radiant.direction[2] / (_SPORADICS_PER_HOUR * alignment.chance)
            missed *= 1 - alignment.chance * (odds > 1)
            if alignment.is_member and odds > best_odds:
                best, best_odds = Naming(radiant.shower.code, alignment.chance), odds
    return best if best.shower else Naming(None, 1 - missed)
