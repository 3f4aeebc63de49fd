"""From a rough plate to an exact one, by pairing the stars of an image with Gaia's."""

import math
from dataclasses import dataclass, replace

import numpy as np

from calibration import gaia
from calibration.plate import Plate
from calibration.sky import Array, Sky, angle_deg
from calibration.stars import Stars
from calibration.wide_plate import WidePlate

MIN_STARS = 8
_MAX_CATALOGUE_STARS = 5000
_WIDEST_MISS_DEG = 1.2
_MAX_CHANCE = 0.12  # that a star has a partner by accident; it sets how many stars a wide search may use
_NEIGHBOURS = 8
_MAX_RADIUS_DEG = 95.0
_BRIGHTEST_MAG = 3.0  # Gaia did not measure brighter stars well


@dataclass(frozen=True, eq=False)
class Match:
    """A plate and the stars that it was fitted to. `which` indexes the image's stars."""

    plate: Plate
    which: Array
    directions: Array
    mag: Array
    alone: Array  # no neighbour adds to its light


def match_stars(rough: Plate, stars: Stars, time: float | None) -> Match | None:
    """None unless far more stars pair up than chance explains. `rough` may be off by 1% of the width."""
    directions, mag = _catalogue(rough, time)
    close_px = max(0.45 * stars.aperture_px, 1.2, rough.width / 1000)
    wide_px = max(rough.width / max(100, rough.field_deg[0] / _WIDEST_MISS_DEG), 2 * close_px)
    plate, most = replace(rough, time=time), 0
    # A plate that fits only a part of the field grows outwards, round by round.
    for _ in range(10):
        found, known, _ = _partners(plate, stars, directions, wide_px)
        if len(found) < MIN_STARS:
            return None
        plate, kept = plate.fitted(stars.pixels[found], directions[known])
        if kept.sum() <= 1.02 * most or kept.sum() > 0.85 * _most_stars(plate, wide_px, len(stars))[0]:
            break
        most = kept.sum()
    found, known, chance = _partners(plate, stars, directions, close_px)
    is_measured = (mag[known] >= _BRIGHTEST_MAG) | isinstance(plate, WidePlate)  # well enough for its coarse pixels
    sound = is_measured & ~stars.saturated[found] & _among_their_like(stars, found)
    if sound.sum() >= 2 * MIN_STARS:
        found, known = found[sound], known[sound]
    if len(found) < MIN_STARS:
        return None
    plate, kept = plate.fitted(stars.pixels[found], directions[known])
    # Each term of the fit can bend to one false pair.
    if plate.stars < max(MIN_STARS, plate.terms + 4 + 4 * chance) or not 0.7 < _stretch(plate) / _stretch(rough) < 1.4:
        return None
    found, known = found[kept], known[kept]
    star, other = _pairs(stars.pixels[found], plate.pixels(directions), 1.4 * stars.aperture_px)
    crowded = star[(other != known[star]) & (mag[other] < mag[known[star]] + 3)]
    return Match(plate, found, directions[known], mag[known], ~np.isin(np.arange(len(found)), crowded))


def _among_their_like(stars: Stars, found: Array) -> Array:
    """Specks on a roof or a tree pair up by chance, and out there no star would keep them from bending the plate."""
    if len(found) < 3 * _NEIGHBOURS:
        return np.ones(len(found), bool)
    places = (stars.pixels[: found.max() + 1] @ (1, 1j)).astype(np.complex64)
    nearest = np.argpartition(np.abs(places[found, None] - places), _NEIGHBOURS)[:, : _NEIGHBOURS + 1]
    paired = np.isin(nearest, found).sum(axis=1) - 1
    return np.asarray(paired > 0.4 * np.median(paired))


def _stretch(plate: Plate) -> float:
    return math.sqrt(abs(np.linalg.det(plate.coefficients[[1, 4]])))


def _catalogue(plate: Plate, time: float | None) -> tuple[Array, Array]:
    sky, middle = Sky(plate.place, time), plate.directions(plate.centre_px)
    ra, dec = sky.j2000(middle)
    radius_deg = min(1.05 * float(angle_deg(plate.directions(plate.grid(2)), middle).max()), _MAX_RADIUS_DEG)
    ra, dec, mag = gaia.cone(float(ra), float(dec), radius_deg, _MAX_CATALOGUE_STARS)
    directions = sky.directions(ra, dec)
    is_up = (directions[:, 2] > 0) | (not plate.has_horizon)
    return directions[is_up], mag[is_up]


def _most_stars(plate: Plate, radius_px: float, seen: int) -> tuple[int, int]:
    """How many of the image's brightest stars are paired, and with how many of the catalogue's."""
    known = min(int(_MAX_CHANCE * plate.sky_area_px / (math.pi * radius_px**2)), 4 * seen + 40)
    return min(seen, known // 2), known


def _partners(plate: Plate, stars: Stars, directions: Array, radius_px: float) -> tuple[Array, Array, float]:
    """Indices of the stars that have a partner, those of the partners, and how many pairs chance would give."""
    seen, most = _most_stars(plate, radius_px, len(stars))
    expected = plate.pixels(directions[: 3 * most])
    in_view = np.flatnonzero((np.abs(expected - plate.centre_px) <= plate.centre_px).all(axis=1))[:most]
    found, known = _pairs(stars.pixels[:seen], expected[in_view], radius_px)
    # Both lists run from bright to faint, so this leaves each star its brightest partner.
    order = np.lexsort((known, found))
    found, first = np.unique(found[order], return_index=True)
    known, first = np.unique(known[order][first], return_index=True)
    return found[first], in_view[known], seen * len(in_view) * math.pi * radius_px**2 / plate.sky_area_px


def _pairs(a: Array, b: Array, radius_px: float) -> tuple[Array, Array]:
    """Indices into both of all pairs of points within a distance."""
    order = np.argsort(b[:, 0])
    starts, stops = np.searchsorted(b[order, 0], a[:, 0] + np.array([[-radius_px], [radius_px]]))
    in_a = np.repeat(np.arange(len(a)), stops - starts)
    in_b = order[np.arange(len(in_a)) + np.repeat(stops - np.cumsum(stops - starts), stops - starts)]
    near = ((a[in_a] - b[in_b]) ** 2).sum(axis=1) <= radius_px**2
    return in_a[near], in_b[near]
