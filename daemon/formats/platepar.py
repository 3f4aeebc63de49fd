"""RMS's plate file, as far as it says which direction each pixel sees."""

import math
from functools import cached_property
from typing import Self

import erfa
import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from calibration.plate import Plate
from calibration.sky import Array, Place, Sky, from_horizontal, horizontal
from calibration.wide_plate import MIN_WIDE_DEG, WidePlate

_UNIX_EPOCH_JD = 2440587.5
_FARTHEST_DEG = 88.0


class Platepar(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    station_code: str = ""
    lat: float = Field(ge=-90, le=90)
    lon: float = Field(ge=-360, le=360)
    elev: float = Field(ge=-500, le=9000)
    width: int = Field(alias="X_res", ge=16, le=8192)
    height: int = Field(alias="Y_res", ge=16, le=8192)
    JD: float = Field(ge=2_440_588, le=2_490_000)
    Ho: float
    RA_d: float
    dec_d: float
    pos_angle_ref: float
    F_scale: float = Field(gt=0.1)
    distortion_type: str = Field("poly3+radial", pattern=r"^(poly3\+radial[35]?|radial[345]-all|radial[3579]-odd)$")
    x_poly_fwd: list[float] = Field(max_length=20)
    y_poly_fwd: list[float] = Field(max_length=20)
    refraction: bool = False
    force_distortion_centre: bool = False
    equal_aspect: bool = False
    asymmetry_corr: bool = False
    star_list: list[list[float | None]] | None = None  # of the fit: Julian date, x, y, sum, RA, Dec and magnitude

    @classmethod
    def from_text(cls, text: str) -> Self:
        """Raises ValueError."""
        try:
            return cls.model_validate_json(text)
        except ValidationError as error:
            fault = error.errors()[0]
            raise ValueError(f"{'.'.join(map(str, fault['loc'])) or 'it'}: {fault['msg'].lower()}") from None

    @property
    def seconds(self) -> float:
        """When it was fitted. `JD` may be much older, since a new fit keeps it."""
        return ((self._stars[0, 0] if len(self._stars) else self.JD) - _UNIX_EPOCH_JD) * 86_400

    @cached_property
    def _stars(self) -> Array:
        stars = np.array([row[:6] for row in self.star_list or [] if len(row) >= 6], float).reshape(-1, 6)
        stars = stars[np.isfinite(stars).all(axis=1) & (np.abs(stars[:, 0] - self.JD) < 20_000)]
        return stars[stars[:, 0] == stars[:1, 0]]

    @cached_property
    def _is_of_date(self) -> bool:
        """Older versions of RMS take the centre for J2000, a third of a degree away. The fit's own stars tell which."""
        if not len(stars := self._stars):
            return True
        listed = erfa.s2c(*np.radians(stars[:, 4:6].T))
        of_date, of_2000 = (self._directions(stars[:, 1:3], self.seconds, way) - listed for way in (True, False))
        return bool(np.median(np.linalg.norm(of_date, axis=1)) < np.median(np.linalg.norm(of_2000, axis=1)))

    @property
    def place(self) -> Place:
        return Place(self.lat, (self.lon + 180) % 360 - 180, self.elev)

    def to_plate(self, place: Place | None = None) -> Plate:
        """`place` overrules the plate's own. Raises ValueError."""
        size, place = (self.width, self.height), place or self.place
        pixels = Plate(*size, np.eye(3), np.zeros((10, 2)), None, None).grid(25)
        off_axis_deg = np.abs(self._undistorted(pixels)) / self.F_scale
        if (seen := off_axis_deg < _FARTHEST_DEG).sum() < 50:
            raise ValueError("it puts its pixels nowhere on the sky")
        true = Sky(place, self.seconds).directions(*self.j2000(pixels[seen], self.seconds))
        kind = WidePlate if self.width / self.F_scale >= MIN_WIDE_DEG else Plate
        return kind.through(pixels[seen], true, size, place, self.seconds)

    def j2000(self, pixels: Array, time: float) -> tuple[Array, Array]:
        """RA and Dec in degrees."""
        ra, dec = erfa.c2s(self._directions(pixels, time, self._is_of_date))
        return np.degrees(ra) % 360, np.degrees(dec)

    def _directions(self, pixels: Array, time: float, is_of_date: bool) -> Array:
        """On the axes of J2000. The projection is azimuthal equidistant."""
        days = time / 86_400
        sidereal = float(erfa.gmst82(_UNIX_EPOCH_JD, days))
        # Rows that are east, north and up, on the axes of that date.
        zenith = erfa.s2c(sidereal + math.radians(self.lon), math.radians(self.lat))
        local = np.array([*_east_and_north(zenith), zenith])
        centre = erfa.s2c(math.radians(self.RA_d - self.Ho) + sidereal, math.radians(self.dec_d))
        centre = self._raised(local @ centre, 1) @ local
        (east, north), plane = _east_and_north(centre), self._undistorted(pixels)
        away, turn = np.radians(np.abs(plane) / self.F_scale), math.radians(90 - self.pos_angle_ref) + np.angle(plane)
        aside = np.cos(turn)[:, None] * north - np.sin(turn)[:, None] * east
        rays = np.cos(away)[:, None] * centre + np.sin(away)[:, None] * aside
        true = self._raised(rays @ local.T, -1) @ local
        return np.asarray(true @ erfa.pmat76(_UNIX_EPOCH_JD, days) if is_of_date else true)

    def _raised(self, directions: Array, sign: int) -> Array:
        """By Bennett's refraction, or lowered by it."""
        azimuth, altitude = horizontal(directions)
        above = np.maximum(altitude, -0.5)
        lift_deg = self.refraction / np.tan(np.radians(above + 7.31 / (above + 4.4))) / 60
        return from_horizontal(azimuth, altitude + sign * lift_deg)

    def _undistorted(self, pixels: Array) -> Array:
        """X + iY, in pixels from the centre."""
        x, y = (pixels - (self.width / 2, self.height / 2)).T
        if self.distortion_type.startswith("poly"):
            a, b = (np.pad(poly, (0, 20))[:14] for poly in (self.x_poly_fwd, self.y_poly_fwd))
            r, extra = np.hypot(x - a[0], y - b[0]), {"3": 1, "5": 2}.get(self.distortion_type[-1], 0)
            cubic = np.stack([x**0, x, y, x * x, x * y, y * y, x**3, x * x * y, x * y * y, y**3], -1)
            along = [
                np.stack([own * r, other * r, own * r**3 * (extra > 0), own * r**5 * (extra > 1)], -1)
                for own, other in ((x, y), (y, x))
            ]
            return np.asarray(x + cubic @ a[:10] + along[0] @ a[10:] + 1j * (y + cubic @ b[:10] + along[1] @ b[10:]))
        values = iter([*self.x_poly_fwd, *[0.0] * 12])
        x0 = y0 = 0.5
        if not self.force_distortion_centre:
            x0, y0 = (((next(values) + 1) % 2 - 1) * side / 2 for side in (self.width, self.height))
        u, v = x - x0, (y - y0) * (1 + (0 if self.equal_aspect else next(values)))
        lean, phase = (next(values), 2 * math.pi * next(values)) if self.asymmetry_corr else (0, 0)
        r = (np.hypot(u, v) + lean * (v * math.cos(phase) - u * math.sin(phase))) / (self.width / 2)
        step = 2 if self.distortion_type.endswith("odd") else 1
        powers = range(step, int(self.distortion_type[6]), step)
        return np.asarray((u + 1j * v) * (1 + sum(next(values) * r**power for power in powers)))


def _east_and_north(direction: Array) -> tuple[Array, Array]:
    east = np.cross((0.0, 0.0, 1.0), direction).astype(float)
    east /= max(float(np.linalg.norm(east)), 1e-12)
    return east, np.cross(direction, east)
