"""The lens: where a direction falls on the sensor, and how much of its light arrives."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sim_camera.meteors import Floats
from sim_camera.settings import SimulationSettings

# The radius in focal lengths at an angle from the axis, its inverse, and the widest angle that is drawn.
_PROJECTIONS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any], float]] = {
    "rectilinear": (np.tan, np.arctan, math.radians(88)),
    "equidistant": (np.positive, np.positive, math.radians(100)),
    "equisolid": (
        lambda angle: 2 * np.sin(angle / 2),
        lambda r: 2 * np.arcsin(np.minimum(r / 2, 1)),
        math.radians(100),
    ),
}


class Lens:
    """A projection with radial distortion. Directions are unit vectors [..., 3] of (east, north, up)."""

    def __init__(self, settings: SimulationSettings) -> None:
        self._centre = ((settings.width - 1) / 2, (settings.height - 1) / 2)
        self._corner_px = math.hypot(*self._centre)
        self._focal_px = 1 / math.radians(settings.pixel_scale_arcmin / 60)
        self._distortion = settings.distortion
        self._radius_at, self._angle_at, self._widest_rad = _PROJECTIONS[settings.projection]

        azimuth, altitude, roll = np.radians([settings.azimuth_deg, settings.altitude_deg, settings.roll_deg])
        self.axis = direction(azimuth, altitude)
        right = direction(azimuth + math.pi / 2, np.float64(0))
        down = np.cross(self.axis, right)
        self._x_axis = right * math.cos(roll) + down * math.sin(roll)
        self._y_axis = down * math.cos(roll) - right * math.sin(roll)

        rows, columns = np.ogrid[: settings.height, : settings.width]
        radius_squared = self._radius_squared(columns - self._centre[0], rows - self._centre[1])
        self.transmission = (1 - settings.vignetting * radius_squared).astype(np.float32)

    def field_radius_rad(self, margin_px: float) -> float:
        """The angle from the axis within which lies the whole frame and a margin around it."""
        radius = (self._corner_px + margin_px) / (1 - 2 * abs(self._distortion)) / self._focal_px
        return min(float(self._angle_at(radius)), self._widest_rad)

    def to_pixels(self, directions: Floats) -> tuple[Floats, Floats]:
        u, v = directions @ self._x_axis, directions @ self._y_axis
        sine = np.maximum(np.hypot(u, v), 1e-15)
        scale = self._focal_px * self._radius_at(np.arctan2(sine, directions @ self.axis)) / sine
        u, v = scale * u, scale * v
        stretch = self._stretch(u, v)
        return self._centre[0] + u * stretch, self._centre[1] + v * stretch

    def to_directions(self, x: Floats, y: Floats) -> Floats:
        u, v = dx, dy = x - self._centre[0], y - self._centre[1]
        for _ in range(12):  # Each round cuts the error fourfold at least.
            stretch = self._stretch(u, v)
            u, v = dx / stretch, dy / stretch
        radius_px = np.maximum(np.hypot(u, v), 1e-12)[..., None]
        angle = self._angle_at(radius_px / self._focal_px)
        aside = (u[..., None] * self._x_axis + v[..., None] * self._y_axis) / radius_px
        return np.cos(angle) * self.axis + np.sin(angle) * aside

    def _stretch(self, u: Floats, v: Floats) -> Floats:
        # Capped outside the frame, where a barrel distortion would fold far stars back into it.
        return 1 + self._distortion * np.minimum(self._radius_squared(u, v), 2)

    def _radius_squared(self, u: Floats, v: Floats) -> Floats:
        return (u**2 + v**2) / self._corner_px**2


def direction(azimuth_rad: Floats | np.float64, altitude_rad: Floats | np.float64) -> Floats:
    level = np.cos(altitude_rad)
    return np.stack([level * np.sin(azimuth_rad), level * np.cos(azimuth_rad), np.sin(altitude_rad)], axis=-1)
