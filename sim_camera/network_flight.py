"""A meteoroid's flight from a known orbit down through the air.

It shares no code or method with the solver in `orbits`, so that each checks the other. That one fits a curve on
Earth-fixed axes and undoes zenith attraction; this one integrates drag and ablation on inertial axes, from a hyperbola.
"""

import math
from dataclasses import dataclass

import numpy as np
from erfa import ufunc as erfa
from scipy.integrate import solve_ivp

from acquisition import Site
from sim_camera.meteors import Floats

_EARTH_GM = 398_600.4418  # km3/s2
_SUN_GM = 1.327_124_400_18e11
_AU_KM = 149_597_870.7
_EQUATOR_KM = 6378.137
_FLATTENING = 1 / 298.257_223_563
_SPIN_RAD_S = 7.292_115e-5
_OBLIQUITY_RAD = math.radians(23.439_279)
_UNIX_EPOCH_JD = 2_440_587.5
_TT_LESS_UTC_S = 69.184

_AIR_AT_100_KM = 5.6e-7  # kg/m3
_SCALE_HEIGHT_KM = 5.8
_DRAG = 0.0121  # m2/kg^(2/3): a sphere with the density of water
_ABLATION_S2_M2 = 5e-8
_LUMINOUS_EFFICIENCY = 0.007
_ZERO_MAGNITUDE_W = 945
_START_ABOVE_PEAK_KM = 35  # where it is 5.6 magnitudes below its peak
_SAMPLE_S = 0.004
MAX_FLIGHT_S = 12


@dataclass(frozen=True)
class Meteoroid:
    """It is brightest at about `time`, above a place. Its velocity about the Sun is on J2000 equatorial axes."""

    time: float
    latitude_deg: float
    longitude_deg: float
    heliocentric_km_s: tuple[float, float, float]
    peak_abs_mag: float

    def geocentric_km_s(self) -> Floats:
        return np.array(self.heliocentric_km_s) - earth_about_sun(self.time)[1]

    def orbit(self) -> dict[str, float]:
        """Named as in a solution."""
        position, velocity = earth_about_sun(self.time)[0], np.array(self.heliocentric_km_s)
        a_km = 1 / (2 / math.hypot(*position) - velocity @ velocity / _SUN_GM)
        momentum = np.cross(position, velocity)
        e = math.sqrt(1 - momentum @ momentum / (_SUN_GM * a_km))
        northward = momentum[2] * math.cos(_OBLIQUITY_RAD) - momentum[1] * math.sin(_OBLIQUITY_RAD)
        x, y, z = -self.geocentric_km_s()
        return {
            "ra_g": math.degrees(math.atan2(y, x)) % 360,
            "dec_g": math.degrees(math.atan2(z, math.hypot(x, y))),
            "v_g_km_s": math.hypot(x, y, z),
            "a_au": float(a_km / _AU_KM),
            "e": e,
            "q_au": float(a_km * (1 - e) / _AU_KM),
            "i_deg": math.degrees(math.acos(northward / math.hypot(*momentum))),
        }


@dataclass(frozen=True)
class TruePath:
    """Samples of a flight. Positions are Earth-fixed, and speeds inertial."""

    time: Floats
    position_km: Floats
    speed_km_s: Floats
    abs_mag: Floats
    mass_kg: float

    def seen_from(self, site: Site) -> tuple[Floats, Floats]:
        """True directions, as unit vectors of (east, north, up), and apparent magnitudes."""
        place_km, axes = _place(site.latitude_deg, site.longitude_deg, site.height_m / 1000)
        local_km = (self.position_km - place_km) @ axes.T
        range_km = np.linalg.norm(local_km, axis=1)
        return local_km / range_km[:, None], self.abs_mag + 5 * np.log10(range_km / 100)


def earth_about_sun(time: float) -> tuple[Floats, Floats]:
    state = erfa.epv00(_UNIX_EPOCH_JD, (time + _TT_LESS_UTC_S) / 86_400)[0]
    return state["p"] * _AU_KM, state["v"] * _AU_KM / 86_400


def zenith(time: float, latitude_deg: float, longitude_deg: float) -> Floats:
    """On J2000 axes."""
    return _place(latitude_deg, longitude_deg, 0)[1][2] @ _to_earth_axes(time)


def fly(meteoroid: Meteoroid) -> TruePath:
    """A single ablating body. Its radiant must stand well above the horizon."""
    # The axes are inertial: those of the Earth, frozen at the meteoroid's time.
    far_km_s = _to_earth_axes(meteoroid.time) @ meteoroid.geocentric_km_s()
    ground_km, (_, _, up) = _place(meteoroid.latitude_deg, meteoroid.longitude_deg, 0)
    near_km_s = _on_hyperbola(far_km_s, ground_km + 100 * up)
    speed_m_s, sinking_km_s = 1000 * math.hypot(*near_km_s), float(-near_km_s @ up)

    # The classical light curve gives the mass for this peak, and the height of the peak.
    thickening_per_s = sinking_km_s / _SCALE_HEIGHT_KM
    peak_w = _ZERO_MAGNITUDE_W * 10 ** (-0.4 * meteoroid.peak_abs_mag)
    mass_kg = 4.5 * peak_w / (_LUMINOUS_EFFICIENCY * speed_m_s**2 * thickening_per_s)
    peak_air = thickening_per_s * mass_kg ** (1 / 3) / (_ABLATION_S2_M2 * _DRAG * speed_m_s**3)
    peak_km = 100 - _SCALE_HEIGHT_KM * math.log(peak_air / _AIR_AT_100_KM)
    lead_s = _START_ABOVE_PEAK_KM / sinking_km_s
    if not 0 < lead_s < 0.75 * MAX_FLIGHT_S:
        raise ValueError(f"the radiant is too low to be simulated: {meteoroid}")
    start_km = ground_km + peak_km * up - near_km_s * lead_s

    def drag(state: Floats) -> tuple[Floats, Floats]:
        """Velocity through the air in km/s, and the share of it that is lost per second times the cube root of mass."""
        position, velocity = state[:3].T, state[3:6].T
        through_air = velocity - _SPIN_RAD_S * position[..., [1, 0, 2]] * (-1, 1, 0)
        height_km = np.linalg.norm(position, axis=-1) - math.hypot(*ground_km)
        air = _AIR_AT_100_KM * np.exp((100 - np.maximum(height_km, 0)) / _SCALE_HEIGHT_KM)
        return through_air, _DRAG * air * 1000 * np.linalg.norm(through_air, axis=-1)

    def rates(_: float, state: Floats) -> Floats:
        through_air, braking = drag(state)
        gravity = -_EARTH_GM * state[:3] / math.hypot(*state[:3]) ** 3
        shrinking = _ABLATION_S2_M2 * braking * 1e6 * (through_air @ through_air) / 3
        return np.array([*state[3:6], *(gravity - through_air * braking / max(state[6], 1e-9)), -shrinking])

    def spent(_: float, state: Floats) -> float:
        return min(state[6] / mass_kg ** (1 / 3) - 0.03, math.hypot(*state[3:6]) - 4)

    spent.terminal = True  # type: ignore[attr-defined]
    start = [*start_km, *_on_hyperbola(far_km_s, start_km), mass_kg ** (1 / 3)]
    times_s = np.arange(0, MAX_FLIGHT_S, _SAMPLE_S) - lead_s
    span_s = (times_s[0], times_s[-1])
    flown = solve_ivp(rates, span_s, start, t_eval=times_s, events=spent, rtol=1e-7, atol=1e-7, max_step=lead_s / 8)

    through_air, braking = drag(flown.y)
    speed_squared = 1e6 * np.square(through_air).sum(axis=1)
    power_w = _LUMINOUS_EFFICIENCY / 2 * speed_squared**2 * _ABLATION_S2_M2 * braking * flown.y[6] ** 2
    level = (flown.y[0] + 1j * flown.y[1]) * np.exp(-1j * _SPIN_RAD_S * flown.t)
    return TruePath(
        time=meteoroid.time + flown.t,
        position_km=np.column_stack([level.real, level.imag, flown.y[2]]),
        speed_km_s=np.linalg.norm(flown.y[3:6], axis=0),
        abs_mag=-2.5 * np.log10(power_w / _ZERO_MAGNITUDE_W),
        mass_kg=mass_kg,
    )


def _on_hyperbola(far_km_s: Floats, position_km: Floats) -> Floats:
    """The velocity at a point of the body that came from far away with this one."""
    far_speed, distance_km = math.hypot(*far_km_s), math.hypot(*position_km)
    heading, up = far_km_s / far_speed, position_km / distance_km
    focusing = math.sqrt(1 + 4 * _EARTH_GM / (distance_km * far_speed**2 * (1 - heading @ up)))
    return far_speed / 2 * ((focusing + 1) * heading - (focusing - 1) * up)


def _to_earth_axes(time: float) -> Floats:
    universal, terrestrial = (_UNIX_EPOCH_JD, time / 86_400), (_UNIX_EPOCH_JD, (time + _TT_LESS_UTC_S) / 86_400)
    return erfa.rz(erfa.gst06a(*universal, *terrestrial), erfa.pnm06a(*terrestrial))


def _place(latitude_deg: float, longitude_deg: float, height_km: float) -> tuple[Floats, Floats]:
    """An Earth-fixed position, and the rows east, north and up there."""
    latitude, longitude = math.radians(latitude_deg), math.radians(longitude_deg)
    up = np.array([*(math.cos(latitude) * np.array([math.cos(longitude), math.sin(longitude)])), math.sin(latitude)])
    east = np.array([-math.sin(longitude), math.cos(longitude), 0])
    squashed = (1 - _FLATTENING) ** 2
    normal_km = _EQUATOR_KM / math.sqrt(1 - (1 - squashed) * math.sin(latitude) ** 2)
    return up * (normal_km * np.array([1, 1, squashed]) + height_km), np.array([east, np.cross(up, east), up])
