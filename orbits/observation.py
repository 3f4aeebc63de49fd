"""What one camera saw of one meteor."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MIN_PICKS = 4  # two fix a line, and two more show their scatter
MAX_PICKS = 10_000
USUAL_PLATE_ERROR_DEG = 0.03  # half a pixel of a wide-field camera
USUAL_FIELD_DEG = 80.0
_TIMES = (-2.3e9, 1e10)  # from 1897 to 2286


class OrbitError(ValueError):
    """These observations give no solution, or this table no showers. The text says why."""


class TooFewPicks(OrbitError):
    """A short meteor, which is no fault of its station."""


@dataclass(frozen=True)
class Observatory:
    """Longitude is east positive; height is above sea level."""

    latitude_deg: float
    longitude_deg: float
    height_m: float

    def __post_init__(self) -> None:
        if not (abs(self.latitude_deg) <= 90 and abs(self.longitude_deg) <= 360 and -500 <= self.height_m <= 20_000):
            raise OrbitError(
                f"latitude {self.latitude_deg}, longitude {self.longitude_deg} and height {self.height_m} m "
                "are no place on Earth"
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class Observation:
    """One camera's picks of one meteor, as arrays of equal length. NaN marks what is not known.

    `time` is in Unix seconds. Directions are true ones, free of refraction. Errors are one sigma; without them the
    picks' own scatter is used. `smoothed` says that the directions lie on a fitted motion, as in ev files.
    `clock_error_s` is the usual error of this camera's times. The solver finds a much larger one too.
    `plate_error_deg` is the error along each axis that all its picks share, and `field_deg` is the width of the
    camera's field. Their defaults are a wide video camera's. `warnings` say why its station doubts it.
    `cued_by` is the id of another site's event, without which this one would not have been found. That says which
    two belong together, and adds no weight to either.
    """

    name: str
    camera: str
    site: Observatory
    time: Floats
    azimuth_deg: Floats
    altitude_deg: Floats
    mag: Floats | None = None
    along_error_deg: Floats | None = None
    across_error_deg: Floats | None = None
    smoothed: bool = False
    clock_error_s: float = 0.05
    plate_error_deg: float = USUAL_PLATE_ERROR_DEG
    field_deg: float = USUAL_FIELD_DEG
    warnings: tuple[str, ...] = ()
    event_id: str | None = None
    cued_by: str | None = None
    usable: NDArray[np.intp] = field(init=False, repr=False)  # the picks with a time and a direction, in time's order

    def __post_init__(self) -> None:
        columns = (self.azimuth_deg, self.altitude_deg, self.mag, self.along_error_deg, self.across_error_deg)
        if any(column is not None and np.shape(column) != np.shape(self.time) for column in columns):
            raise OrbitError("its columns differ in length")
        if len(self.time) > MAX_PICKS:
            raise OrbitError(f"it has {len(self.time):,} picks, and at most {MAX_PICKS:,} can be solved")
        if not (0 < self.clock_error_s < math.inf and 0 < self.plate_error_deg < math.inf):
            raise OrbitError("its clock error and plate error must be above 0")
        if not 0 < self.field_deg <= 360:
            raise OrbitError("its field must be above 0 and at most 360 degrees wide")
        known = np.flatnonzero(
            (self.time > _TIMES[0])
            & (self.time < _TIMES[1])
            & (np.abs(self.azimuth_deg) <= 720)
            & (np.abs(self.altitude_deg) <= 90)
        )
        object.__setattr__(self, "usable", known[np.unique(self.time[known], return_index=True)[1]])
        if len(self.usable) < MIN_PICKS:
            raise TooFewPicks(
                f"too few picks: {len(self.usable)} with a sky position, and a trajectory needs {MIN_PICKS}"
            )

    @property
    def begin_time(self) -> float:
        return float(self.time[self.usable[0]])

    @property
    def end_time(self) -> float:
        return float(self.time[self.usable[-1]])
