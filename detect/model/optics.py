"""What the stars have told of the lens: how wide they are, and which direction each pixel sees."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from calibration.psf import PsfMap

if TYPE_CHECKING:
    from calibration.plate import Plate

_EARTH_KM = 6371.0
_LOWEST_ORBIT_KM, _ORBIT_KM_S = 250.0, 7.8  # what flies lower is down within days
# Without a plate, a guess: all-sky lenses show meteors this slow, and only long lenses satellites this fast.
_SATELLITE_PX_PER_FRAME = 0.9


@dataclass
class Optics:
    """The detector's stages share one, and it changes as calibration learns. Places are x + iy."""

    psf: PsfMap
    period_s: float
    psf_measured: bool = False
    plate: "Plate | None" = None

    def degrees_per_px(self, place: complex, heading: complex) -> float | None:
        if self.plate is None:
            return None
        here, ahead = self._directions(place, place + heading)
        return math.degrees(float(np.linalg.norm(ahead - here)))

    def range_km(self, place: complex, height_km: float) -> float:
        """To that height. Where the horizon is not known, the least that it can be."""
        if self.plate is None or not self.plate.has_horizon:
            return height_km
        upwards_km = _EARTH_KM * max(float(self._directions(place)[0, 2]), 0.0)
        return math.sqrt(upwards_km**2 + height_km * (2 * _EARTH_KM + height_km)) - upwards_km

    def satellite_px_per_frame(self, place: complex, heading: complex) -> float:
        """No satellite is faster."""
        if not (scale := self.degrees_per_px(place, heading)):
            return _SATELLITE_PX_PER_FRAME
        return math.degrees(_ORBIT_KM_S / self.range_km(place, _LOWEST_ORBIT_KM)) * self.period_s / scale

    def great_circle_bend(self, begin: complex, end: complex) -> float | None:
        """The b by which a great circle through both lies b (s - s_begin) (s - s_end) to the side of their line."""
        if self.plate is None or abs(end - begin) < 1:
            return None
        middle, aside = (begin + end) / 2, 1j * (end - begin) / abs(end - begin)
        first, last, on_line, beside = self._directions(begin, end, middle, middle + aside)
        pole = np.cross(first, last)
        sag_px = float(on_line @ pole) / float((on_line - beside) @ pole)
        return -4 * sag_px / abs(end - begin) ** 2

    def _directions(self, *places: complex) -> np.ndarray:
        assert self.plate
        return self.plate.directions(np.array([(place.real, place.imag) for place in places]))
