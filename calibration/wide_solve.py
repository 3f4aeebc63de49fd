"""The blind solve of a wide field. So few stars are bright there that pairs of them can be tried one by one.

Two of the image's brightest stars are taken for two of the sky's that lie as far apart. That fixes the pointing, and
the other stars vote on it. The lens is not known, so only the middle of the field takes part, at scale after scale.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, lru_cache
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from calibration import gaia
from calibration.match import MIN_STARS, Match, match_stars
from calibration.plate import Plate
from calibration.sky import Array, Place, Sky
from calibration.star_votes import WAYS, cells_with, most_votes, share_in
from calibration.stars import Stars
from calibration.wide_plate import WidePlate, scale_for

_MIDDLE = math.radians(42)
_PAIRED_STARS, _VOTERS = 11, 26
_PAIRS = np.array(list(combinations(range(_PAIRED_STARS), 2)))
_CATALOGUE_SURPLUS = 2.2  # cloud hides stars, and a camera's colours differ from Gaia's
_SCALE_STEP = 0.025
_REACH_SHARE = 0.022  # of the middle's radius, within which a star votes
_MAX_CHANCE = 3e-7  # of a pointing's votes
_SURE_CHANCE, _WITNESS_SIGMAS = 1e-12, 2.5  # a pointing that is less sure needs witnesses
_TRIED_POINTINGS = 6
_NEXT, _LAST = np.array([[1, 2, 0], [2, 0, 1]])  # of a cross product, which NumPy's own is slow to set up


class _Pointing(NamedTuple):
    chance: float
    plate: WidePlate
    voters: Array
    sky: "_BrightSky"


def solve_wide(stars: Stars, widths_deg: tuple[float, float], place: Place | None, time: float | None) -> Match | None:
    """For a frame whose width lies between those two."""
    for bend in (0.05, 0.8):  # a fisheye or a barrel, and then a lens that keeps lines straight
        least, most = (
            scale_for(math.radians(min(width, 360 if bend < 0.5 else 130)) / 2, bend) for width in widths_deg
        )
        longer = max(stars.size) / stars.size[0]
        scales = np.exp(np.arange(math.log(least), math.log(most), _SCALE_STEP)) * longer
        pointings = [pointing for scale in scales.tolist() for pointing in _best_pointing(stars, scale, bend)]
        likeliest = sorted(pointings, key=lambda each: each.chance)
        for pointing in islice((each for each in likeliest if not _is_refuted(each, stars)), _TRIED_POINTINGS):
            if match := match_stars(_first_fit(pointing, stars, place, time), stars, time):
                return match
    return None


def _best_pointing(stars: Stars, scale: float, bend: float) -> Iterator[_Pointing]:
    blank, share_step = _blank(stars.size, scale, bend)
    rays = blank.directions(stars.pixels)
    voters = np.flatnonzero(rays[:, 2] > math.cos(_MIDDLE))[:_VOTERS]
    if len(voters) < _PAIRED_STARS:
        return
    sky = _bright_sky(share_step)
    rays = rays[voters]
    apart = np.arccos(np.minimum((rays[_PAIRS[:, 0]] * rays[_PAIRS[:, 1]]).sum(axis=1), 1))
    as_far = np.searchsorted(sky.angles, apart[:, None] * (1 + _SCALE_STEP * np.array([-0.5, 0.5])))
    pairs = np.c_[_PAIRS, as_far][apart >= 0.35 * sky.radius]
    own = _frames(rays[pairs[:, 0]], rays[pairs[:, 1]]).astype(np.float32)
    others = len(rays) - 2
    chances = [math.comb(others, votes) * sky.covered_share**votes for votes in range(others + 1)]
    least = next((votes for votes, chance in enumerate(chances) if chance < _MAX_CHANCE), others + 1)
    votes, pair, other, way = most_votes(rays.astype(np.float32), pairs, own, sky.frames, sky.cells, least)
    if votes >= least:
        axes = ((WAYS[way, :, None] * own[pair]).T @ sky.frames[..., other]).astype(float)
        mirrored = bool(np.linalg.det(axes) < 0)
        axes[0] *= -1 if mirrored else 1
        yield _Pointing(chances[votes], WidePlate.looking(stars.size, axes, scale, bend, mirrored), voters, sky)


def _is_refuted(pointing: _Pointing, stars: Stars) -> bool:
    """Among millions of pointings some win by chance. Then the next fainter stars pair up no better than chance."""
    if pointing.chance < _SURE_CHANCE:
        return False
    plate, radius, share = pointing.plate, pointing.sky.radius, pointing.sky.share
    rays = plate.directions(stars.pixels)
    witnesses = rays[rays @ plate.axes[2] > math.cos(_MIDDLE)][_VOTERS : 3 * _VOTERS]
    if len(witnesses) < _VOTERS:
        return False
    known = _brightest(round(_CATALOGUE_SURPLUS * 3 * _VOTERS / share))
    cosines = witnesses @ known[known @ plate.axes[2] > math.cos(min(1.5 * radius, 1.05 * _MIDDLE))].T
    near, around = (int((cosines > math.cos(reach * _REACH_SHARE * radius)).sum()) for reach in (1, 4))
    by_chance = (around - near) / (4**2 - 1)
    return near < by_chance + _WITNESS_SIGMAS * math.sqrt(by_chance)


@lru_cache(maxsize=2048)
def _blank(size: tuple[int, int], scale: float, bend: float) -> tuple[WidePlate, int]:
    """With the share of the sky that its middle shows, in steps of a root of two so that the catalogues are few."""
    blank, spread = WidePlate.looking(size, np.eye(3), scale, bend, mirrored=False), _spread_directions()
    seen = blank.pixels(spread[spread[:, 2] > math.cos(_MIDDLE)])
    share = (np.abs(seen - blank.centre_px) <= blank.centre_px).all(axis=1).sum() / len(spread)
    return blank, round(2 * math.log2(max(share, 0.01)))


def _first_fit(pointing: _Pointing, stars: Stars, place: Place | None, time: float | None) -> Plate:
    """Of the voters, each with the brightest star near it, in the axes of the site."""
    pixels, rough = stars.pixels[pointing.voters], pointing.plate
    rays, known, sky = rough.directions(pixels), _brightest(4000), Sky(place, time)
    radius = math.acos(float((rays @ rough.axes[2]).min()))
    known = known[known @ rough.axes[2] > math.cos(1.05 * radius)][: 6 * _VOTERS]
    is_near = rays @ known.T > math.cos(1.5 * _REACH_SHARE * radius)
    paired = is_near.any(axis=1)
    axes = sky.directions(*Sky(None, None).j2000(rough.axes))
    left, _, right = np.linalg.svd(axes)  # aberration has bent them a little
    plate = replace(rough, axes=left @ right, place=place, time=time)
    if paired.sum() < MIN_STARS:
        return plate
    return plate.fitted(pixels[paired], sky.directions(*Sky(None, None).j2000(known[is_near.argmax(axis=1)[paired]])))[
        0
    ]


class _BrightSky(NamedTuple):
    share: float  # of the sky, that the middle of the field shows
    radius: float  # of a cap as large as the middle of the field
    angles: Array  # between pairs of the brightest stars, rising
    frames: Array  # [3, 3, pair]
    cells: Array  # in which a star lies
    covered_share: float


@cache
def _bright_sky(share_step: int) -> _BrightSky:
    share = 2 ** (share_step / 2)
    radius = math.acos(1 - 2 * share)
    paired, known = (_brightest(round(_CATALOGUE_SURPLUS * count / share)) for count in (0.7 * _PAIRED_STARS, _VOTERS))
    first, second = np.nonzero(np.triu(paired @ paired.T > math.cos(2.4 * radius), 1))
    angles = np.arccos(np.minimum((paired[first] * paired[second]).sum(axis=1), 1))
    order = np.argsort(angles)[np.sort(angles) > 0.01]
    offsets = np.stack(np.meshgrid(*3 * [np.linspace(-1, 1, 7)]), -1).reshape(-1, 3)
    around = known[:, None] + 0.6 * _REACH_SHARE * radius * offsets[np.linalg.norm(offsets, axis=1) <= 1]
    cells = cells_with(around / np.linalg.norm(around, axis=-1, keepdims=True))
    frames = _frames(paired[first[order]], paired[second[order]]).transpose(1, 2, 0).astype(np.float32, order="C")
    return _BrightSky(share, radius, angles[order], frames, cells, share_in(cells, _spread_directions()))


def _frames(first: Array, second: Array) -> Array:
    """Right-handed axes of two directions: their middle, their difference, and the normal of both."""
    axes = np.stack(
        [first + second, second - first, first[:, _NEXT] * second[:, _LAST] - first[:, _LAST] * second[:, _NEXT]], -2
    )
    return np.asarray(axes / np.linalg.norm(axes, axis=-1, keepdims=True))


@cache
def _brightest(count: int) -> Array:
    ra, dec, _ = gaia.cone(0, 0, 180, count)
    return Sky(None, None).directions(ra, dec)


@cache
def _spread_directions(count: int = 4000) -> Array:
    """Evenly over the sphere, on a Fibonacci spiral."""
    z, turn = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * math.pi * (3 - math.sqrt(5))
    return np.stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z], -1)
