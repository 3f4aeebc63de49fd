"""AST, the plate format of the published station: orthographic, with separate cubics for the two directions."""

import math
import struct
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calibration.plate import Plate, cubic_terms
from calibration.sky import Array, Place, from_horizontal
from calibration.wide_plate import WidePlate

_LAYOUT = struct.Struct("<32s256s32s32s3d2i2d2i80dI")
_STAR_COUNT = slice(12, 16)
AST_BYTES = _LAYOUT.size


@dataclass(frozen=True, eq=False)
class AstPlate:
    """Every field of the file as it stands there, so that a plate is rewritten byte for byte. Angles are radians."""

    lead: bytes  # holds the number of stars, among fields of unknown meaning
    text: bytes
    star_catalogue: bytes
    site_name: bytes
    latitude: float
    longitude: float
    height_m: float
    seconds: int
    microseconds: int
    theta: float
    phi: float
    width: int
    height: int
    coefficients: Array  # [8, 10]: a, da, b, db, c, dc, d, dd
    flags: int = 0
    tail: bytes = b""

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises ValueError. The format's magic number is not known, so only its values can tell."""
        if len(data) < AST_BYTES:
            raise ValueError(f"it has {len(data)} bytes, and an AST plate at least {AST_BYTES}")
        fields = _LAYOUT.unpack_from(data)
        plate = cls(*fields[:13], np.reshape(fields[13:93], (8, 10)), fields[93], data[AST_BYTES:])  # type: ignore[call-arg]
        angles = plate.latitude * 4, plate.longitude, plate.theta, plate.phi
        if not (
            all(abs(angle) <= 2 * math.pi for angle in angles)
            and abs(plate.height_m) < 1e5
            and 1 < min(plate.width, plate.height) <= max(plate.width, plate.height) <= 65_536
            and (np.abs(plate.coefficients[::2]) < 1e30).all()
            and np.linalg.det(plate.coefficients[np.ix_([0, 2], [1, 4])])
        ):
            raise ValueError("its site, size or coefficients are not those of an AST plate")
        return plate

    @classmethod
    def of(cls, plate: Plate, site_name: str) -> Self:
        """Raises ValueError for a plate that has no horizon."""
        if plate.place is None or plate.time is None or not plate.has_horizon:
            raise ValueError("an AST plate needs a site and a time at which the field is above the horizon")
        if isinstance(plate, WidePlate):
            raise ValueError("an AST plate cannot hold so wide a field")
        azimuth, altitude = plate.centre()
        ast = cls(
            struct.pack("<12xi16x", plate.stars),
            b"meteord",
            b"Gaia DR3",
            site_name.encode("ascii", "replace")[:31],
            math.radians(plate.place.latitude_deg),
            math.radians(plate.place.longitude_deg),
            plate.place.height_m,
            *divmod(min(round(plate.time * 1e6), 2**31 * 10**6 - 1), 10**6),  # its clock ends in 2038
            math.radians(90 - altitude),
            math.radians((90 - azimuth) % 360),
            plate.width,
            plate.height,
            np.zeros((8, 10)),
        )
        pixels = plate.grid(17)
        plane, centred = plate.directions(pixels) @ ast._axes[:2].T, pixels - ast._middle_px
        ast.coefficients[::2] = np.vstack([_fit(centred, plane), _fit(plane, centred)])
        return ast

    def to_bytes(self) -> bytes:
        *fields, coefficients, flags, tail = (getattr(self, name) for name in self.__dataclass_fields__)
        return _LAYOUT.pack(*fields, *coefficients.ravel(), flags) + bytes(tail)

    def to_plate(self, place: Place | None = None) -> Plate:
        """`place` overrules the plate's own. Raises ValueError."""
        place = place or Place(math.degrees(self.latitude), math.degrees(self.longitude), self.height_m)
        size = self.width, self.height
        pixels = Plate(*size, self._axes, self.coefficients, None, None).grid(17)
        plate = Plate.through(pixels, self.directions(pixels), size, place, self.seconds + self.microseconds / 1e6)
        return replace(plate, stars=max(int.from_bytes(self.lead[_STAR_COUNT], "little", signed=True), 0))

    def directions(self, pixels: Array) -> Array:
        plane = cubic_terms(*np.moveaxis(pixels - self._middle_px, -1, 0)) @ self.coefficients[[0, 2]].T
        if (np.abs(plane) > 1).any() or ((squares := (plane**2).sum(axis=-1, keepdims=True)) > 1).any():
            raise ValueError("it puts some of its pixels nowhere on the sky")
        return np.asarray(np.concatenate([plane, np.sqrt(1 - squares)], -1) @ self._axes)

    def pixels(self, directions: Array) -> Array:
        plane = np.moveaxis(directions @ self._axes[:2].T, -1, 0)
        return np.asarray(cubic_terms(*plane) @ self.coefficients[[4, 6]].T + self._middle_px)

    @property
    def _middle_px(self) -> Array:
        return np.array([self.width, self.height]) / 2

    @property
    def _axes(self) -> Array:
        azimuth, altitude = 90 - math.degrees(self.phi), 90 - math.degrees(self.theta)
        return from_horizontal(np.array([azimuth - 90, azimuth, azimuth]), np.array([0, altitude + 90, altitude]))


def _fit(source: Array, target: Array) -> Array:
    terms = cubic_terms(*source.T)
    scale = np.abs(terms).max(axis=0)  # cubes of pixels would swamp the constant
    return np.asarray(np.linalg.lstsq(terms / scale, target)[0].T / scale)
