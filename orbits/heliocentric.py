"""From a state at the top of the air to the orbit about the Sun. Everything works on batches of states."""

from dataclasses import dataclass

import numpy as np

from orbits import earth
from orbits.earth import AU_KM, dot, unit
from orbits.observation import Floats

_SUN_GM_KM3_S2 = 1.327_124_400_18e11
_JUPITER_A_AU = 5.204_267


@dataclass(frozen=True)
class OrbitalElements:
    """Angles are in degrees, for J2000. `a_au` is negative for a hyperbola. Below escape speed, all is NaN."""

    ra_g: Floats
    dec_g: Floats
    v_g_km_s: Floats
    v_h_km_s: Floats
    a_au: Floats
    e: Floats
    q_au: Floats
    i_deg: Floats
    peri_deg: Floats
    node_deg: Floats
    tisserand: Floats


def orbit_from_state(time: float, position_km: Floats, velocity_km_s: Floats) -> OrbitalElements:
    """The state is geocentric and inertial, on J2000 equatorial axes, at a Unix time."""
    geocentric_km_s = _before_earths_pull(position_km, velocity_km_s)
    ra_g, dec_g = earth.to_angles(-geocentric_km_s)
    earth_km, earth_km_s = earth.heliocentric_state(time)
    position = (earth_km + position_km) @ earth.TO_ECLIPTIC.T
    velocity = (earth_km_s + geocentric_km_s) @ earth.TO_ECLIPTIC.T

    momentum = np.cross(position, velocity)
    pole = unit(momentum)
    to_perihelion = np.cross(velocity, momentum) / _SUN_GM_KM3_S2 - unit(position)
    to_node = np.cross([0, 0, 1], pole)
    e = np.linalg.norm(to_perihelion, axis=-1)
    semi_latus_au = dot(momentum, momentum) / _SUN_GM_KM3_S2 / AU_KM
    inverse_a = (1 - e**2) / semi_latus_au
    peri_rad = np.arctan2(dot(np.cross(to_node, to_perihelion), pole), dot(to_node, to_perihelion))
    return OrbitalElements(
        ra_g=ra_g,
        dec_g=dec_g,
        v_g_km_s=np.linalg.norm(geocentric_km_s, axis=-1),
        v_h_km_s=np.linalg.norm(velocity, axis=-1),
        a_au=1 / inverse_a,
        e=e,
        q_au=semi_latus_au / (1 + e),
        i_deg=90 - earth.to_angles(pole)[1],
        peri_deg=np.degrees(peri_rad) % 360,
        node_deg=earth.to_angles(to_node)[0],
        tisserand=_JUPITER_A_AU * inverse_a + 2 * np.sqrt(semi_latus_au / _JUPITER_A_AU) * pole[..., 2],
    )


def _before_earths_pull(position_km: Floats, velocity_km_s: Floats) -> Floats:
    """The velocity far from the Earth: slower, and from a radiant lower by Schiaparelli's zenith attraction."""
    speed = np.linalg.norm(velocity_km_s, axis=-1, keepdims=True)
    excess = speed**2 - 2 * earth.GM_KM3_S2 / np.linalg.norm(position_km, axis=-1, keepdims=True)
    far_speed = np.sqrt(np.where(excess > 0, excess, np.nan))
    up, radiant = unit(position_km), -velocity_km_s / speed
    cosine = dot(radiant, up)[..., None]
    # The tangent of half the attraction, over the sine of the zenith angle: this form holds at the zenith too.
    ratio = (speed - far_speed) / (speed + far_speed) / (1 + cosine)
    tangent_squared = ratio**2 * (1 - cosine**2)
    lowered = (1 - tangent_squared) * radiant + 2 * ratio * (cosine * radiant - up)
    return -far_speed * lowered / (1 + tangent_squared)
