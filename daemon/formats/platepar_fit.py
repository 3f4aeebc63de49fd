"""Fits the lens models of RMS to one of our plates."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import erfa
import numpy as np

from calibration.plate import Plate
from calibration.sky import Array, Place, Sky, from_horizontal
from calibration.wide_plate import WidePlate
from daemon.formats.platepar import (
    POLY_LENGTHS,
    Platepar,
    julian_date,
    poly_terms,
    position_angle_deg,
    precession,
    sidereal_angle,
)

AGREEING_PX = 0.5
_SAFE_PX, _GOOD_ENOUGH_PX = 0.4, 0.1  # above the second, the next model is tried
_GRID_POINTS, _HORIZON_POINTS = 33, 120
_RADIAL = "radial9-odd"
# What a unit of an unknown costs. The second keeps the projection's centre near the frame's, as correlators take it.
_SLACK_TETHER_PX, _CENTRE_TETHER_PX = 0.1, 30.0
_EVENING_ROUNDS = 5
_WeightedMisses = Callable[[Array, Array], Array]  # from the unknowns and the weights, as x + iy


class Viewpoint(NamedTuple):
    """`stamped_time` is what the plate's own clock read at `time`. They differ once a clock has been corrected."""

    place: Place
    time: float
    stamped_time: float


@dataclass(frozen=True, eq=False)
class FittedPlatepar:
    plate: Plate
    platepar: Platepar
    x_poly_rev: list[float]
    y_poly_rev: list[float]
    miss_px: float  # the most by which it differs from the plate, above the horizon
    pixels: Array
    rays: Array  # that the plate gives those pixels, along the platepar's own axes

    def seen_from(self, viewpoint: Viewpoint) -> Self:
        """The same lens, pointed anew: RMS has no term for the aberration of light, which turns as the night goes."""
        platepar = _placed(self.platepar, viewpoint)
        rays = _apparent_rays(self.plate, self.pixels, platepar, viewpoint)
        left, _, right = np.linalg.svd(self.rays.T @ rays)
        platepar = _pointed(platepar, left @ right, viewpoint.time)
        return replace(self, platepar=platepar)


def fit_platepar(plate: Plate, viewpoint: Viewpoint) -> FittedPlatepar:
    """In the first of RMS's models that is good enough, or else in the best."""
    fit, found = _LensFit(plate, viewpoint), list[tuple[float, FittedPlatepar]]()
    for platepar in fit.models():
        (x_poly, y_poly, back_px), miss_px = fit.way_back(platepar), fit.miss_px(platepar)
        # The way back serves only to find stars, so it decides only between models that are well within the limit.
        cost_px = miss_px if miss_px > _SAFE_PX else min(max(miss_px, back_px / 4), _SAFE_PX)
        rays = fit.rays @ platepar.axes(viewpoint.time).T
        found.append((cost_px, FittedPlatepar(plate, platepar, x_poly, y_poly, miss_px, fit.pixels, rays)))
        if cost_px < _GOOD_ENOUGH_PX:
            break
    return min(found, key=lambda each: each[0])[1]


class _LensFit:
    def __init__(self, plate: Plate, viewpoint: Viewpoint) -> None:
        self._plate, self._viewpoint = plate, viewpoint
        self.pixels = _sky_pixels(plate)
        middle = np.array([plate.width, plate.height]) / 2
        self._points = (self.pixels - middle) @ (1, 1j)
        size = {"X_res": plate.width, "Y_res": plate.height}
        unknown = dict.fromkeys(("lat", "lon", "elev", "Ho", "RA_d", "dec_d", "pos_angle_ref"), 0.0)
        blank = unknown | {"JD": 2_451_545, "F_scale": 1, "x_poly_fwd": [], "y_poly_fwd": [], "refraction": True}
        self._blank = _placed(Platepar.model_validate(size | blank), viewpoint)
        steps = np.array([[0, 0], [1, 0], [0, 1]])
        self.rays, *beside = (self._rays_at(self.pixels + step) for step in steps)
        # A miss counts in pixels, which see less of the sky in the corners of most lenses.
        self._px_per_deg = math.radians(1) / np.linalg.norm(np.array(beside) - self.rays, axis=-1).min(axis=0)
        centre, along_x, along_y = self._rays_at(middle + steps)
        along_x, along_y = (each - (each @ centre) * centre for each in (along_x, along_y))
        step = float(np.linalg.norm(along_x))
        self._axes = np.array([centre, along_x / step, np.cross(centre, along_x / step)])
        self._scale, self._aspect = math.radians(1) / step, float(along_y @ self._axes[2]) / step - 1

    def models(self) -> Iterator[Platepar]:
        yield self._radial() if isinstance(self._plate, WidePlate) else self._poly("poly3+radial")
        yield self._poly("poly3+radial5")

    def miss_px(self, platepar: Platepar) -> float:
        ra, dec = platepar.j2000(self.pixels, self._viewpoint.time)
        true = Sky(self._plate.place, self._viewpoint.stamped_time).directions(ra, dec)
        apart = np.linalg.norm(true - self._plate.directions(self.pixels), axis=1)
        return float((np.degrees(apart) * self._px_per_deg).max())

    def way_back(self, platepar: Platepar) -> tuple[list[float], list[float], float]:
        """With its worst miss. RMS takes these terms at X and Y, and subtracts them."""
        plane, reach = platepar.undistorted(self.pixels), self._plate.width / 2
        if length := POLY_LENGTHS.get(platepar.distortion_type):

            def solved(values: Array, emphasis: Array) -> tuple[Array, Array]:
                return _poly_through(plane, plane - self._points, complex(*values) * reach, length, emphasis)

            start = np.array([platepar.x_poly_fwd[0], platepar.y_poly_fwd[0]]) / reach
            values, emphasis = _evenest(lambda values, emphasis: solved(values, emphasis)[1], start, len(plane))
            terms, apart = solved(values, emphasis)
            return terms[0].tolist(), terms[1].tolist(), float(np.abs(apart / emphasis).max())

        def misses(values: Array) -> Array:
            x0, y0, aspect, lean_cos, lean_sin, *powers = values
            r = (np.abs(plane) + lean_cos * plane.imag - lean_sin * plane.real) / reach
            shrunk = plane * (1 - np.polyval([*powers[::-1], 0], r * r))
            x, y = x0 * reach + shrunk.real, y0 * self._plate.height / 2 + shrunk.imag / (1 + aspect)
            return np.asarray(x + 1j * y - self._points)

        start = np.r_[platepar.x_poly_fwd[:3], np.zeros(6)]
        values, _ = _evenest(lambda values, emphasis: misses(values) * emphasis, start, len(plane))
        return _with_phase(values), platepar.y_poly_fwd, float(np.abs(misses(values)).max())

    def _radial(self) -> Platepar:
        def lens(values: Array) -> Platepar:
            fields = {"F_scale": self._scale * math.exp(values[3]), "x_poly_fwd": _with_phase(values[4:])}
            kind = {"distortion_type": _RADIAL, "asymmetry_corr": True, "y_poly_fwd": [0.0] * 9}
            return self._blank.model_copy(update=fields | kind)

        def misses(values: Array, emphasis: Array) -> Array:
            apart_deg = (each := lens(values)).undistorted(self.pixels) / each.F_scale - self._plane_deg(values[:3])
            return np.asarray(apart_deg * self._px_per_deg * emphasis)

        values, _ = _evenest(misses, np.r_[np.zeros(6), self._aspect, np.zeros(6)], len(self.pixels))
        return _pointed(lens(values), self._turned(values[:3]), self._viewpoint.time)

    def _poly(self, kind: str) -> Platepar:
        """Only the centres of the projection and of the radial terms need a search; the rest is linear."""
        weights, reach = self._px_per_deg / self._scale, self._plate.width / 2

        def turn(values: Array) -> Array:
            return np.asarray(np.r_[0, values[:2]] * math.radians(reach / self._scale))

        def solved(values: Array, emphasis: Array) -> tuple[Array, Array]:
            shifts = self._plane_deg(turn(values)) * self._scale - self._points
            centre = complex(*values[2:]) * reach
            return _poly_through(self._points, shifts, centre, POLY_LENGTHS[kind], weights * emphasis)

        values, emphasis = _evenest(
            lambda values, emphasis: solved(values, emphasis)[1], np.zeros(4), len(weights), _CENTRE_TETHER_PX
        )
        x_poly, y_poly = solved(values, emphasis)[0].tolist()
        fields = {"F_scale": self._scale, "distortion_type": kind, "x_poly_fwd": x_poly, "y_poly_fwd": y_poly}
        return _pointed(self._blank.model_copy(update=fields), self._turned(turn(values)), self._viewpoint.time)

    def _rays_at(self, pixels: Array) -> Array:
        return _apparent_rays(self._plate, pixels, self._blank, self._viewpoint)

    def _turned(self, turn: Array) -> Array:
        return np.asarray(erfa.rv2m(turn) @ self._axes)

    def _plane_deg(self, turn: Array) -> Array:
        ahead, x, y = self._turned(turn) @ self.rays.T
        return np.asarray(np.degrees(np.arctan2(np.hypot(x, y), ahead)) * np.exp(1j * np.arctan2(y, x)))


def _sky_pixels(plate: Plate) -> Array:
    """Spread over the frame, or over as much of it as shows the sky."""
    pixels = plate.grid(_GRID_POINTS)
    directions = plate.directions(pixels)
    is_sky = directions[:, 2] > 0 if plate.has_horizon else directions @ plate.axes[2] > 0
    if is_sky.all() or not plate.has_horizon:
        return np.asarray(pixels[is_sky])
    azimuths = np.linspace(0, 360, _HORIZON_POINTS, endpoint=False)
    rim = plate.pixels(from_horizontal(azimuths, np.zeros_like(azimuths)))
    return np.vstack([pixels[is_sky], rim[(np.abs(rim - plate.centre_px) <= plate.centre_px).all(axis=1)]])


def _apparent_rays(plate: Plate, pixels: Array, platepar: Platepar, viewpoint: Viewpoint) -> Array:
    """What RMS must take the pixels to see, if it is to arrive at our RA and Dec."""
    ra, dec = Sky(plate.place, viewpoint.stamped_time).j2000(plate.directions(pixels))
    return platepar.raised(erfa.s2c(np.radians(ra), np.radians(dec)) @ precession(viewpoint.time).T, viewpoint.time)


def _placed(platepar: Platepar, viewpoint: Viewpoint) -> Platepar:
    fields = dict(zip(("lat", "lon", "elev"), viewpoint.place, strict=True))
    when = {"JD": julian_date(viewpoint.time), "Ho": math.degrees(sidereal_angle(viewpoint.time))}
    return platepar.model_copy(update=fields | when)


def _pointed(platepar: Platepar, axes: Array, time: float) -> Platepar:
    ra, dec = np.degrees(erfa.c2s(platepar.lowered(axes[0], time))).tolist()
    return platepar.model_copy(update={"RA_d": ra % 360, "dec_d": dec, "pos_angle_ref": position_angle_deg(axes)})


def _poly_through(points: Array, shifts: Array, centre: complex, length: int, weights: Array) -> tuple[Array, Array]:
    """The terms [axis, term] that give these shifts, and the weighted misses. The constant terms are the centre."""
    rows, misses = [], []
    wanted = (shifts - centre) * weights
    for terms, first, values in zip(
        poly_terms(points, centre, length), (centre.real, centre.imag), (wanted.real, wanted.imag), strict=True
    ):
        design = terms[:, 1:] * weights[:, None]
        sizes = np.linalg.norm(design, axis=0)
        factors = np.linalg.lstsq(design / sizes, values)[0] / sizes
        rows.append(np.r_[first, factors])
        misses.append(design @ factors - values)
    return np.array(rows), misses[0] + 1j * misses[1]


def _with_phase(values: Array) -> list[float]:
    """The asymmetry is fitted by its two components, since its phase means nothing where it is small."""
    x0, y0, aspect, lean_cos, lean_sin, *powers = values.tolist()
    return [x0, y0, aspect, math.hypot(lean_cos, lean_sin), math.atan2(lean_sin, lean_cos) / math.tau % 1, *powers]


def _evenest(
    misses_px: _WeightedMisses, start: Array, points: int, tether_px: float = _SLACK_TETHER_PX
) -> tuple[Array, Array]:
    """The unknowns with about the least worst miss, by Lawson's weights, and those weights."""
    from scipy.optimize import least_squares

    def residuals(raised: Array, emphasis: Array) -> Array:
        misses = misses_px(start + raised - 10, emphasis)
        return np.r_[misses.real, misses.imag, tether_px * (raised - 10)]

    # Its differences are taken in proportion to each value, so none may be near zero.
    raised, emphasis = np.full(len(start), 10.0), np.ones(points)
    for rounds_left in reversed(range(_EVENING_ROUNDS)):
        raised = least_squares(residuals, raised, method="lm", ftol=1e-3, max_nfev=600, args=(emphasis,)).x
        apart_px = np.abs(misses_px(start + raised - 10, emphasis)) / emphasis
        if apart_px.max() < _GOOD_ENOUGH_PX or not rounds_left:
            break
        emphasis = emphasis * np.sqrt(apart_px + _GOOD_ENOUGH_PX / 4)
        emphasis /= emphasis.mean()
    return start + raised - 10, emphasis
