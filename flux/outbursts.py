"""Whether a shower stands well above its usual level, and whether orbits gather at a radiant that no shower has."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, gammainc

from calibration.sky import Array, angle_deg

YEAR_S = 365.25 * 86_400
WELL_ABOVE = 3.0  # times the usual level, which the tables give no better than to a factor of two
_NEAR_DEG, _AROUND_DEG, _SPEED_SHARE = 3.0, 20.0, 0.1
_CROWDING = 3.5  # at the heart of a sporadic source 8 degrees wide, over the mean around it


class Excess(NamedTuple):
    meteors: int
    expected: float
    chance: float  # of so many or more


def shower_excess(meteors: int, usual: float, chance_members: float) -> Excess:
    """The chance is that for a shower at WELL_ABOVE times its usual level. One chance member is always allowed for."""
    allowed = WELL_ABOVE * usual + chance_members + 1
    return Excess(meteors, usual + chance_members, float(gammainc(meteors, allowed)) if meteors else 1.0)


def radiant_excess(radiants: Array, speeds_km_s: Array) -> tuple[Excess, Array]:
    """Of the orbits that share the last one's radiant and speed, against those around them; and which they are."""
    apart_deg = np.where(abs(speeds_km_s / speeds_km_s[-1] - 1) <= _SPEED_SHARE, angle_deg(radiants, radiants[-1]), 180)
    is_near, around = apart_deg <= _NEAR_DEG, int((apart_deg <= _AROUND_DEG).sum()) - 1
    share = (1 - math.cos(math.radians(_NEAR_DEG))) / (1 - math.cos(math.radians(_AROUND_DEG)))
    near = int(is_near.sum()) - 1
    chance = float(bdtrc(near - 1, around, _CROWDING * share)) if near else 1.0
    return Excess(near + 1, 1 + around * share, chance), is_near
