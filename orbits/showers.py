"""Meteor showers, and which of them a meteor belongs to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from orbits.earth import TO_ECLIPTIC, angle_deg, from_angles, to_angles
from orbits.observation import Floats
from orbits.settings import OrbitSettings


@dataclass(frozen=True)
class Shower:
    """`begin`, `peak` and `end` are solar longitudes. The radiant is the peak's, and drifts are per degree of them."""

    number: int
    code: str
    name: str
    begin_deg: float
    peak_deg: float
    end_deg: float
    ra_deg: float
    dec_deg: float
    ra_drift: float
    dec_drift: float
    v_g_km_s: float
    v_g_drift: float = 0
    established: bool = True

    def is_active(self, solar_longitude_deg: float) -> bool:
        length_deg = self.end_deg - self.begin_deg
        return length_deg >= 360 or (solar_longitude_deg - self.begin_deg) % 360 <= length_deg % 360

    def radiant_deg(self, solar_longitude_deg: float) -> tuple[float, float]:
        """RA and Dec, with their drift."""
        since_deg = signed_deg(solar_longitude_deg - self.peak_deg)
        return (self.ra_deg + self.ra_drift * since_deg) % 360, self.dec_deg + self.dec_drift * since_deg


def signed_deg(angle: float) -> float:
    return (angle + 180) % 360 - 180


def usual_drift(ra_deg: float, dec_deg: float) -> tuple[float, float]:
    """The drift of a radiant that keeps its place relative to the Sun, as most nearly do."""
    longitude_deg, latitude_deg = to_angles(TO_ECLIPTIC @ from_angles(ra_deg, dec_deg))
    ra, dec = to_angles(from_angles(longitude_deg + np.array([-0.5, 0.5]), latitude_deg) @ TO_ECLIPTIC)
    return signed_deg(float(ra[1] - ra[0])), float(dec[1] - dec[0])


def shower_of(
    solar_longitude_deg: float, radiant: Floats, v_g_km_s: float, showers: Sequence[Shower], settings: OrbitSettings
) -> Shower | None:
    """The nearest active shower within the limits, an established one before any other. None is a sporadic."""
    matches = []
    for shower in showers:
        since_deg = signed_deg(solar_longitude_deg - shower.peak_deg)
        speed_km_s = shower.v_g_km_s + shower.v_g_drift * since_deg
        if not (shower.is_active(solar_longitude_deg) and speed_km_s > 0):
            continue
        drifted = from_angles(*shower.radiant_deg(solar_longitude_deg))
        apart = float(angle_deg(radiant, drifted)) / settings.shower_radius_deg
        faster = abs(v_g_km_s / speed_km_s - 1) / settings.shower_speed_share
        if apart <= 1 and faster <= 1:
            matches.append(((not shower.established, apart**2 + faster**2), shower))
    return min(matches, key=lambda match: match[0])[1] if matches else None
