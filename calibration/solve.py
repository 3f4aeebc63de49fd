"""The blind solve: a plate from nothing but the stars of an image."""

from collections.abc import Iterator

import numpy as np

from calibration.index import MAX_WIDTH_DEG, USUAL_WIDTHS_DEG, index_for
from calibration.match import MIN_STARS, Match, match_stars
from calibration.plate import Plate
from calibration.sky import Place, Sky
from calibration.stars import Stars
from calibration.wide_plate import MIN_WIDE_DEG
from calibration.wide_solve import solve_wide

_WIDTH_TOLERANCE = 0.28  # a width that is 20% too small falls short by 25% of itself
_ALL_SKY_DEG, WIDEST_DEG = 140.0, 360.0
# Each reaches to the next. The commonest lenses come first.
ANY_WIDTH_DEG = (90.0, 160.0, 52.0, 32.0, None)
_SOLVER_STARS = 60
_MAX_PATTERNS = 400_000  # bounds a failure by work and not by time, so that it fails alike on every machine


def solve(stars: Stars, width_deg: float | None, place: Place | None, time: float | None) -> Match | None:
    """Without a width, any of the usual ones will do."""
    if len(stars) < MIN_STARS:
        return None
    if width_deg and width_deg >= MIN_WIDE_DEG:
        least_deg, most_deg = (width_deg * (1 + side * _WIDTH_TOLERANCE) for side in (-1, 1))
        if width_deg > _ALL_SKY_DEG:  # which may be said of the circle, with black beside it
            most_deg = min(most_deg * max(stars.size[0] / stars.size[1], 1), WIDEST_DEG)
        if (match := solve_wide(stars, (least_deg, most_deg), place, time)) or width_deg > MAX_WIDTH_DEG:
            return match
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
