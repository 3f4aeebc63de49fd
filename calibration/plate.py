"""A plate: which direction each pixel sees. It is fixed to the ground, so it holds while the stars move."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calibration.sky import Array, Place, angle_deg, horizontal, refracted, unrefracted

_STARS_FOR_CUBIC, _STARS_FOR_RADIAL = 30, 12
_COVERAGE_FOR_CUBIC = 0.7
# Ties the bending terms to zero with a thousandth of a star's weight, so that they stay tame where no star lies.
_STIFFNESS = 0.03
_CLIP_SIGMAS = 3.5
MAX_ANGLE = 3.0  # radians from a wide lens's axis, for the corners beyond an all-sky image's circle


def cubic_terms(s: Array, t: Array) -> Array:
    """In the order of an AST plate."""
    ss, tt = s * s, t * t
    return np.stack([np.ones_like(s), s, ss, ss * s, t, tt, tt * t, s * t, ss * t, s * tt], -1)


_CUBIC = np.eye(10)
_LINEAR = _CUBIC[[0, 1, 4]]
_RADIAL = np.vstack([_LINEAR, _CUBIC[3] + _CUBIC[9], _CUBIC[6] + _CUBIC[8]])


@dataclass(frozen=True, eq=False)
class Plate:
    """Two cubics take a pixel to the plane that touches the sky at `axes[2]`, where the air has put its light.

    Pixels are [..., 2] of x and y. The directions that go in and come out are true ones, with refraction removed.
    `time` is None for a picture of unknown time, whose directions are J2000's own.
    """

    width: int
    height: int
    axes: Array  # [3, 3]
    coefficients: Array  # [10, 2]
    place: Place | None
    time: float | None
    stars: int = 0
    terms: int = 10  # fitted, for each axis
    rms_deg: float | None = None
    coverage: float = 0.0  # the share of the field that had stars

    @classmethod
    def through(
        cls, pixels: Array, true: Array, size: tuple[int, int], place: Place | None, time: float | None
    ) -> Self:
        """The plate through exact points that are spread evenly over the field."""
        plate = cls(*size, tangent_axes(true.mean(axis=0)), np.zeros((10, 2)), place, time)
        return replace(plate, coefficients=np.linalg.lstsq(plate._terms(pixels), plate._to_plane(true))[0])

    @property
    def centre_px(self) -> Array:
        return np.array([self.width - 1, self.height - 1]) / 2

    @property
    def has_horizon(self) -> bool:
        """A field below the horizon shows that the site or the clock is wrong."""
        return self.place is not None and self.time is not None and bool(self.axes[2, 2] > 0)

    @property
    def field_deg(self) -> tuple[float, float]:
        """Width and height, through the middle."""
        reach = np.diag([self.width, self.height]) / 2
        middle = self.directions(self.centre_px)
        width, height = angle_deg(self.directions(self.centre_px + np.array([-reach, reach])), middle).sum(axis=0)
        return float(width), float(height)

    @property
    def sky_area_px(self) -> float:
        return self.width * self.height

    @property
    def mirrored(self) -> bool:
        """With row 0 shown at the top."""
        return bool(np.linalg.det(self.coefficients[[1, 4]]) < 0)

    @property
    def rotation_deg(self) -> float:
        """Of the rows from the horizontal, clockwise as seen from behind the camera."""
        middle, beside = self.directions(self.centre_px + np.array([[0, 0], [-1 if self.mirrored else 1, 0]]))
        right, down, _ = tangent_axes(middle) @ beside
        return math.degrees(math.atan2(down, right))

    @property
    def error_deg(self) -> float:
        """One sigma along one axis, of a direction that the plate gives."""
        return (self.rms_deg or 0) * math.sqrt(self.terms / max(self.stars, self.terms) / 2)

    def with_width(self, width: int) -> Self:
        """For the same picture, stretched or squeezed to so many columns."""
        scales = np.array([self.width / width, 1]) * max(width, self.height) / 2 / self._reach_px
        return replace(self.scaled(scales), width=width)

    def scaled(self, scales: Array) -> Self:
        """It sees at x and y from the middle what this one sees at so many times that. A scale of -1 flips it."""
        return replace(self, coefficients=self.coefficients * cubic_terms(*scales)[:, None])

    def grid(self, points: int = 9) -> Array:
        """Pixels spread over the field, corners included."""
        x, y = np.meshgrid(np.linspace(0, self.width - 1, points), np.linspace(0, self.height - 1, points))
        return np.stack([x.ravel(), y.ravel()], -1)

    def directions(self, pixels: Array) -> Array:
        rays = self._rays(pixels)
        return unrefracted(rays, self.place) if self.place and self.has_horizon else rays

    def pixels(self, true: Array) -> Array:
        """NaN for a direction far outside the field, where the cubics mean nothing."""
        plane, to_pixels = self._to_plane(true), np.linalg.inv(self.coefficients[[1, 4]]) * self._reach_px
        pixels = self.centre_px + (plane - self.coefficients[0]) @ to_pixels
        pixels[(np.abs(pixels - self.centre_px) > 1.4 * self.centre_px).any(axis=-1)] = np.nan
        for _ in range(20):
            step = (plane - self._terms(pixels) @ self.coefficients) @ to_pixels
            pixels += step
            pixels[(np.abs(pixels - self.centre_px) > 2 * self.centre_px).any(axis=-1)] = np.nan
            if not (np.abs(step) > 1e-3).any():
                break
        return np.asarray(pixels)

    def shift_px(self, other: "Plate") -> float:
        """The median distance between where the two plates put the same directions."""
        apart_deg = np.median(angle_deg(self.directions(self.grid()), other.directions(self.grid())))
        return float(apart_deg * self.width / self.field_deg[0])

    def centre(self) -> tuple[float, float]:
        """Azimuth and altitude."""
        azimuth, altitude = horizontal(self.directions(self.centre_px))
        return float(azimuth), float(altitude)

    def fitted(self, pixels: Array, true: Array) -> tuple[Self, Array]:
        """A new plate of these stars, with as many terms as they bear, and which of them are no outliers."""
        plate = replace(self, axes=tangent_axes(self.coefficients[0] @ self.axes[:2] + self.axes[2]))
        if len(pixels) < _STARS_FOR_CUBIC:
            return plate._fitted(pixels, true, _RADIAL if len(pixels) >= _STARS_FOR_RADIAL else _LINEAR)
        cubic = plate._fitted(pixels, true, _CUBIC)
        if cubic[0].coverage >= _COVERAGE_FOR_CUBIC:
            return cubic
        # A cubic runs wild beyond its stars, so in a part of the field it must earn its terms.
        radial = plate._fitted(pixels, true, _RADIAL)
        return cubic if (cubic[0].rms_deg or 0) < 0.75 * (radial[0].rms_deg or 0) else radial

    def _fitted(self, pixels: Array, true: Array, model: Array) -> tuple[Self, Array]:
        design, plane = self._terms(pixels) @ model.T, self._to_plane(true)
        stiffness = np.diag(1e-9 + _STIFFNESS**2 * ~(model @ _LINEAR.T).any(axis=1))
        kept = np.ones(len(pixels), bool)
        for _ in range(8):
            used, rows = kept, design[kept]
            solution = np.linalg.solve(rows.T @ rows + stiffness, rows.T @ plane[used])
            misses = np.linalg.norm(design @ solution - plane, axis=1)
            kept = are_no_outliers(misses)
            if np.array_equal(kept, used):
                break
        return replace(self, coefficients=model.T @ solution)._judged(pixels[used], true[used], len(model)), used

    def _judged(self, pixels: Array, true: Array, terms: int) -> Self:
        """With what the stars that it was fitted to say of it."""
        squares = angle_deg(self.directions(pixels), true) ** 2
        cells = np.unique(np.clip(pixels * 4 // (self.width, self.height), 0, 3) @ (1, 4))
        rms_deg = math.sqrt(squares.sum() / max(len(pixels) - terms, 1))
        return replace(self, stars=len(pixels), terms=terms, rms_deg=rms_deg, coverage=len(cells) / 16)

    def _rays(self, pixels: Array) -> Array:
        """Apparent directions."""
        rays = self._terms(pixels) @ self.coefficients @ self.axes[:2] + self.axes[2]
        return np.asarray(rays / np.linalg.norm(rays, axis=-1, keepdims=True))

    def _apparent(self, true: Array) -> Array:
        return refracted(true, self.place) if self.place and self.has_horizon else true

    @property
    def _reach_px(self) -> float:
        return max(self.width, self.height) / 2

    def _terms(self, pixels: Array) -> Array:
        scaled = (pixels - self.centre_px) / self._reach_px
        return cubic_terms(scaled[..., 0], scaled[..., 1])

    def _to_plane(self, true: Array) -> Array:
        local = self._apparent(true) @ self.axes.T
        return np.asarray(local[..., :2] / np.maximum(local[..., 2:], 1e-6))


def are_no_outliers(misses: Array) -> Array:
    return np.asarray(misses <= _CLIP_SIGMAS * np.median(misses) / math.sqrt(2 * math.log(2)))


def tangent_axes(direction: Array) -> Array:
    """Right, down and ahead, for one who stands upright and looks that way."""
    ahead, azimuth = direction / np.linalg.norm(direction), math.atan2(direction[0], direction[1])
    right = np.array([math.cos(azimuth), -math.sin(azimuth), 0])
    return np.array([right, np.cross(ahead, right), ahead])
