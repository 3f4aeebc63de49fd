"""The blind solve: a plate from nothing but the stars of an image."""

from collections.abc import Iterator

import numpy as np

from detect.calibration.index import USUAL_WIDTHS_DEG, index_for
from detect.calibration.match import MIN_STARS, Match, match_stars
from detect.calibration.plate import Plate
from detect.calibration.sky import Place, Sky
from detect.calibration.stars import Stars

_WIDTH_TOLERANCE = 0.28  # a width that is 20% too small falls short by 25% of itself
_SOLVER_STARS = 60
_MAX_PATTERNS = 400_000  # bounds a failure by work and not by time, so that it fails alike on every machine


def solve(stars: Stars, width_deg: float | None, place: Place | None, time: float | None) -> Match | None:
    """Without a width, any of the usual ones will do."""
    if len(stars) < MIN_STARS:
        return None
    for guess_deg in [width_deg] if width_deg else _usual_widths():
        rough = _rough_plate(stars, guess_deg, place, time)
        # The solver takes its tolerance as a hint, and can return any width.
        if rough is None or (width_deg and not fits_width(rough, width_deg)):
            continue
        if match := match_stars(rough, stars, time):
            return match
    return None


def fits_width(plate: Plate, width_deg: float) -> bool:
    return abs(plate.field_deg[0] / width_deg - 1) <= _WIDTH_TOLERANCE


def _usual_widths() -> Iterator[float]:
    least, most = USUAL_WIDTHS_DEG
    yield from np.geomspace(least / (1 - _WIDTH_TOLERANCE), most / (1 + _WIDTH_TOLERANCE), 3).tolist()


def _rough_plate(stars: Stars, width_deg: float, place: Place | None, time: float | None) -> Plate | None:
    width, height = stars.size
    blank = Plate(width, height, np.eye(3), np.zeros((10, 2)), None, None)
    brightest = stars.pixels[:_SOLVER_STARS] - blank.centre_px
    result = index_for(width_deg).solve_from_centroids(
        np.column_stack([brightest, np.arange(len(brightest), 0, -1)]),
        fov_estimate_deg=width_deg,
        fov_max_error_deg=_WIDTH_TOLERANCE * width_deg,
        image_shape=(height, width),
        solve_timeout_ms=None,
        pattern_checking_stars=32,
        max_patterns_checked=_MAX_PATTERNS,
    )
    if not result:
        return None
    pixels = blank.grid()
    ra, dec = result.pixel_to_world(*np.ascontiguousarray((pixels - blank.centre_px).T))
    return Plate.through(pixels, Sky(place, time).directions(ra, dec), stars.size, place, time)
