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
POLY_LENGTHS = {"poly3+radial": 12, "poly3+radial3": 13, "poly3+radial5": 14}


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

        def miss(is_of_date: bool) -> float:
            """A nightly fit lists each star's row first, and one by hand its column."""
            found = (self._directions(stars[:, order], self.seconds, is_of_date) for order in ([1, 2], [2, 1]))
            return min(float(np.median(np.linalg.norm(each - listed, axis=1))) for each in found)

        return miss(True) < miss(False)

    @property
    def place(self) -> Place:
        return Place(self.lat, (self.lon + 180) % 360 - 180, self.elev)

    def to_plate(self, place: Place | None = None) -> Plate:
        """`place` overrules the plate's own. Raises ValueError."""
        size, place = (self.width, self.height), place or self.place
        pixels = Plate(*size, np.eye(3), np.zeros((10, 2)), None, None).grid(25)
        off_axis_deg = np.abs(self.undistorted(pixels)) / self.F_scale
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
        true = self.lowered(self._rays(pixels) @ self.axes(time), time)
        return np.asarray(true @ precession(time) if is_of_date else true)

    def axes(self, time: float) -> Array:
        """Rows that are the apparent centre, X and Y, on the axes of that date."""
        centre = erfa.s2c(math.radians(self.RA_d - self.Ho) + sidereal_angle(time), math.radians(self.dec_d))
        centre, turn = self.raised(centre, time), math.radians(90 - self.pos_angle_ref)
        east, north = _east_and_north(centre)
        along_x = math.cos(turn) * north - math.sin(turn) * east
        return np.array([centre, along_x, np.cross(centre, along_x)])

    def _rays(self, pixels: Array) -> Array:
        """Along the centre, X and Y."""
        plane = self.undistorted(pixels) * math.radians(1 / self.F_scale)
        aside = plane * np.sinc(np.abs(plane) / math.pi)
        return np.stack([np.cos(np.abs(plane)), aside.real, aside.imag], -1)

    def lowered(self, apparent: Array, time: float) -> Array:
        """By Bennett's refraction. Directions are on the axes of that date."""
        azimuth, altitude = horizontal(apparent @ (local := self._local_axes(time)).T)
        return np.asarray(from_horizontal(azimuth, altitude - self._lift_deg(altitude)) @ local)

    def raised(self, true: Array, time: float) -> Array:
        azimuth, altitude = horizontal(true @ (local := self._local_axes(time)).T)
        seen = altitude
        for _ in range(6):
            seen = altitude + self._lift_deg(seen)
        return np.asarray(from_horizontal(azimuth, seen) @ local)

    def _lift_deg(self, apparent_altitude_deg: Array) -> Array:
        above = np.maximum(apparent_altitude_deg, -0.5)
        return np.asarray(self.refraction / np.tan(np.radians(above + 7.31 / (above + 4.4))) / 60)

    def _local_axes(self, time: float) -> Array:
        """Rows that are east, north and up."""
        zenith = erfa.s2c(sidereal_angle(time) + math.radians(self.lon), math.radians(self.lat))
        return np.array([*_east_and_north(zenith), zenith])

    def undistorted(self, pixels: Array) -> Array:
        """X + iY, in pixels from the centre."""
        x, y = (pixels - (self.width / 2, self.height / 2)).T
        if self.distortion_type.startswith("poly"):
            a, b = (np.pad(poly, (0, 20))[:14] for poly in (self.x_poly_fwd, self.y_poly_fwd))
            terms = poly_terms(x + 1j * y, complex(a[0], b[0]), POLY_LENGTHS[self.distortion_type])
            return np.asarray(x + terms[0] @ a[: terms.shape[-1]] + 1j * (y + terms[1] @ b[: terms.shape[-1]]))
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


def poly_terms(points: Array, centre: complex, length: int) -> Array:
    """[axis, point, term], of points x + iy."""
    x, y, r = points.real, points.imag, np.abs(points - centre)
    cubic = [x**0, x, y, x * x, x * y, y * y, x**3, x * x * y, x * y * y, y**3]
    axes = [[*cubic, own * r, other * r, own * r**3, own * r**5] for own, other in ((x, y), (y, x))]
    return np.array([np.stack(terms[:length], -1) for terms in axes])


def julian_date(time: float) -> float:
    return _UNIX_EPOCH_JD + time / 86_400


def sidereal_angle(time: float) -> float:
    """Greenwich's mean one, in radians."""
    return float(erfa.gmst82(_UNIX_EPOCH_JD, time / 86_400))


def precession(time: float) -> Array:
    """Takes a column from the axes of J2000 to those of that date."""
    return np.asarray(erfa.pmat76(_UNIX_EPOCH_JD, time / 86_400))


def position_angle_deg(axes: Array) -> float:
    east, north = _east_and_north(axes[0])
    return (90 - math.degrees(math.atan2(-axes[1] @ east, axes[1] @ north))) % 360


def _east_and_north(direction: Array) -> tuple[Array, Array]:
    east = np.cross((0.0, 0.0, 1.0), direction).astype(float)
    east /= max(float(np.linalg.norm(east)), 1e-12)
    return east, np.cross(direction, east)
