"""The plate of a wide or fisheye lens, whose field no plane can hold."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from calibration.plate import MAX_ANGLE, Plate, are_no_outliers
from calibration.sky import Array, Place

MIN_WIDE_DEG = 45.0  # from here on, lenses bend more than a cubic can follow


class LensCurve(NamedTuple):
    """Lengths are in halves of the frame's longer side."""

    centre_x: float = 0.0  # of the optical axis, from the frame's middle
    centre_y: float = 0.0
    bend: float = 0.0  # k squared in angle = atan(k r) / k: 1 is a pinhole, 0 equidistant, and -1/8 near equisolid
    fifth: float = 0.0  # powers of the radius that are added to it
    seventh: float = 0.0


# The unknowns: the axis (2), scale, roll, the lens (5), aspect and skew, and the sensor's tilt (2).
_BEND, _CENTRE, _FIFTH, _SEVENTH, _STRETCH, _TILT = [6], [4, 5], [7], [8], [9, 10], [11, 12]
_MODELS = [[0, 1, 2, 3, *_BEND], _CENTRE, _FIFTH, _STRETCH + _TILT, _SEVENTH]  # each adds to those before
# How far lenses differ, which keeps each unknown tame where no star lies.
_SPREADS = np.array([1, 1, 1, 1, 0.1, 0.1, 0.5, 0.03, 0.01, 0.02, 0.01, 0.01, 0.01])
_ASPECT, _NEARLY_SQUARE = _STRETCH[:1], 0.01  # pixels that are less square keep their shape in every model
_STARS_PER_UNKNOWN = 2
_STAR_ERROR_PX = 0.4  # only to weigh the stars against those spreads


@dataclass(frozen=True, eq=False)
class WidePlate(Plate):
    """Its cubics have only linear and square terms. They act about the optical axis, and the lens follows them."""

    lens: LensCurve = field(default_factory=LensCurve)

    @classmethod
    def looking(cls, size: tuple[int, int], axes: Array, scale: float, bend: float, mirrored: bool) -> Self:
        """`scale` is radians for half of the longer side, at the middle. It has neither site nor time."""
        coefficients = np.zeros((10, 2))
        coefficients[[1, 4]] = np.diag([-scale if mirrored else scale, scale])
        return cls(*size, axes, coefficients, None, None, lens=LensCurve(bend=bend))

    @classmethod
    def through(
        cls, pixels: Array, true: Array, size: tuple[int, int], place: Place | None, time: float | None
    ) -> Self:
        near = np.argsort(np.linalg.norm(pixels - np.array(size) / 2, axis=1))[: max(len(pixels) // 8, 12)]
        flat = Plate.through(pixels[near], true[near], size, place, time)
        linear = flat.coefficients * np.isin(np.arange(10), (1, 4))[:, None]
        start = cls(*size, flat.axes, linear, place, time)
        return start._solved(pixels, start._apparent(true), [index for more in _MODELS for index in more], 0.01)[0]

    @property
    def sky_area_px(self) -> float:
        """An all-sky image fills only a circle."""
        horizon_px = scale_for(math.pi / 2, min(self.lens.bend, 0.5)) / self._scale * self._reach_px
        return min(self.width * self.height, math.pi * horizon_px**2)

    def scaled(self, scales: Array) -> Self:
        centre_x, centre_y = (np.array(self.lens[:2]) / scales).tolist()
        return replace(super().scaled(scales), lens=self.lens._replace(centre_x=centre_x, centre_y=centre_y))

    def pixels(self, true: Array) -> Array:
        local = self._apparent(true) @ self.axes.T
        sine = np.maximum(np.hypot(local[..., 0], local[..., 1]), 1e-12)
        wanted = _radius_at(np.arctan2(sine, local[..., 2]), self.lens.bend)
        radius = wanted = np.where(wanted < 3 * self._scale, wanted, np.nan)
        for _ in range(6):
            slope = (self._corrected(radius + 1e-6) - self._corrected(radius)) / 1e-6
            radius = radius - (self._corrected(radius) - wanted) / np.maximum(slope, 0.2)
        plane, inverse = local[..., :2] * (radius / sine)[..., None], np.linalg.inv(self.coefficients[[1, 4]])
        pixels = self._axis_px + plane @ inverse * self._reach_px
        for _ in range(4):
            pixels += (plane - self._plane(pixels)) @ inverse * self._reach_px
        is_lost = ~(np.abs(self._corrected(radius) - wanted) < 1e-5)
        pixels[is_lost | (np.abs(pixels - self.centre_px) > 1.4 * self.centre_px).any(axis=-1)] = np.nan
        return np.asarray(pixels)

    def fitted(self, pixels: Array, true: Array) -> tuple[Self, Array]:
        """The model is that with the least Bayesian information criterion."""
        apparent, kept, plate = self._apparent(true), np.ones(len(pixels), bool), self
        models = [[index for more in _MODELS[: count + 1] for index in more] for count in range(len(_MODELS))]
        models = [model for model in models if model is models[0] or len(pixels) >= _STARS_PER_UNKNOWN * len(model)]
        for _ in range(4):
            plate, _ = plate._solved(pixels[kept], apparent[kept], models[-1])
            used, kept = kept, are_no_outliers(np.linalg.norm(plate._rays(pixels) - apparent, axis=1))
            if np.array_equal(used, kept):
                break
        count, fits = 2 * int(kept.sum()), []
        for model in models[::-1]:
            plate, squares = plate._solved(pixels[kept], apparent[kept], model)
            fits.append((count * math.log(squares + 1e-30) + len(model) * math.log(count), plate, len(model)))
            if len(fits) > 2 and fits[-1][0] > fits[-2][0] > fits[-3][0]:
                break
        _, plate, unknowns = min(fits, key=lambda fit: fit[0])
        return plate._judged(pixels[kept], true[kept], -(-unknowns // 2)), kept

    def _solved(
        self, pixels: Array, apparent: Array, free: list[int], error_px: float = _STAR_ERROR_PX
    ) -> tuple[Self, float]:
        """With its sum of squared misses. The other unknowns are set to zero."""
        from calibration.lens_fit import fitted_unknowns  # it brings numba, which reading a plate can do without

        start, pixel = self._unknowns(), self._scale / self._reach_px
        own = [2, 3, *_BEND, *_ASPECT * bool(abs(start[_ASPECT[0]]) > _NEARLY_SQUARE)]
        usual, free = np.where(np.isin(np.arange(len(start)), own), start, 0), sorted({*free, *own})
        axes = np.array([self.axes[0], np.cross(self.axes[2], self.axes[0]), self.axes[2]])
        stars = np.empty((len(pixels), 7))
        stars[:, :2], stars[:, 2] = (pixels - self.centre_px) / self._reach_px, -1 if self.mirrored else 1
        stars[:, 3:6], stars[:, 6] = apparent @ axes.T, 1 / (pixel * error_px)
        unknowns, squares = fitted_unknowns(start, free, (usual, _SPREADS), stars)
        return self._with(unknowns), squares

    def _unknowns(self) -> Array:
        (a, b), (c, d) = self.coefficients[[1, 4]] * [[-1 if self.mirrored else 1], [1]]
        turn, stretch = complex(a + d, b - c) / 2, complex(a - d, b + c) / 2
        stretch /= turn
        tilt = np.linalg.solve(self.coefficients[[1, 4]].T, self.coefficients[[2, 5]].T).diagonal()
        return np.array([0, 0, math.log(abs(turn)), np.angle(turn), *self.lens, stretch.real, stretch.imag, *tilt])

    def _with(self, unknowns: Array) -> Self:
        turn = np.exp(complex(*unknowns[2:4]))
        stretch, (tilt_x, tilt_y) = turn * complex(*unknowns[_STRETCH]), unknowns[_TILT]
        along_x, along_y = (turn + stretch) * (-1 if self.mirrored else 1), 1j * (turn - stretch)
        terms = np.zeros(10, complex)
        terms[[1, 4, 2, 5, 7]] = (
            along_x,
            along_y,
            along_x * tilt_x,
            along_y * tilt_y,
            along_x * tilt_y + along_y * tilt_x,
        )
        ahead = self.axes[2] + unknowns[:2] @ self.axes[:2]
        ahead /= np.linalg.norm(ahead)
        right = self.axes[0] - (self.axes[0] @ ahead) * ahead
        right /= np.linalg.norm(right)
        axes = np.array([right, np.cross(ahead, right), ahead])
        return replace(
            self,
            axes=axes,
            coefficients=np.stack([terms.real, terms.imag], -1),
            lens=LensCurve(*unknowns[4:9].tolist()),
        )

    @property
    def _axis_px(self) -> Array:
        return self.centre_px + self._reach_px * np.array(self.lens[:2])

    @property
    def _scale(self) -> float:
        (a, b), (c, d) = self.coefficients[[1, 4]]
        return math.sqrt(abs(a * d - b * c))

    def _plane(self, pixels: Array) -> Array:
        return np.asarray(self._terms(pixels - self._axis_px + self.centre_px) @ self.coefficients)

    def _corrected(self, radius: Array) -> Array:
        # In units of the frame, or of the horizon where that is nearer. The powers are held beyond the corners.
        squared = np.minimum(radius / min(self._scale, math.pi / 2), 1.4) ** 2
        return np.asarray(radius * (1 + squared**2 * (self.lens.fifth + self.lens.seventh * squared)))

    def _rays(self, pixels: Array) -> Array:
        plane = self._plane(pixels)
        radius = np.maximum(np.linalg.norm(plane, axis=-1, keepdims=True), 1e-12)
        angle = _angle_at(self._corrected(radius), self.lens.bend)
        return np.asarray(np.concatenate([plane * np.sin(angle) / radius, np.cos(angle)], -1) @ self.axes)


def scale_for(half_width: float, bend: float) -> float:
    """Of a lens whose frame spans twice this angle. NaN if no such lens sees so far."""
    return float(_radius_at(np.array(half_width), bend))


def _angle_at(radius: Array, bend: float) -> Array:
    k = max(math.sqrt(abs(bend)), 1e-6)
    return np.minimum(
        (np.arctan(k * radius) if bend >= 0 else np.arctanh(np.clip(k * radius, -0.999, 0.999))) / k, MAX_ANGLE
    )


def _radius_at(angle: Array, bend: float) -> Array:
    k = max(math.sqrt(abs(bend)), 1e-6)
    return np.where(k * angle < 1.55, np.tan(k * angle), np.nan) / k if bend >= 0 else np.tanh(k * angle) / k
