"""The blind solve: a plate from nothing but the stars of an image."""

from collections.abc import Iterator

import numpy as np

from calibration.index import MAX_WIDTH_DEG, USUAL_WIDTHS_DEG, index_for
from calibration.match import MIN_STARS, Match, match_stars
from calibration.plate import Plate
from calibration.sky import Array, Place, Sky
from calibration.stars import Stars
from calibration.wide_plate import MIN_WIDE_DEG
from calibration.wide_solve import solve_wide

_WIDTH_TOLERANCE = 0.28  # a width that is 20% too small falls short by 25% of itself
_ALL_SKY_DEG, WIDEST_DEG = 140.0, 360.0
# Each reaches to the next. The commonest lenses come first.
ANY_WIDTH_DEG = (90.0, 160.0, 52.0, 32.0, None)
# A pixel's width over its height: of halved pictures, of PAL and NTSC, and of those shown as 16 to 9.
_PIXEL_SHAPES, _SAME_SHAPE_SHARE = (2, 1 / 2, 1.08, 0.9, 1.44, 1.2, 4 / 3, 3 / 4), 0.035
_GROUND_SHARES, _BRIGHTEST, _CROWDED_SIGMAS = (0.1, 0.2, 0.3, 0.4, 0.5), 24, 2.5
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


def solve_video(stars: Stars, width_deg: float | None, place: Place | None, time: float | None) -> Match | None:
    """After `solve` has failed: with lamps along one side of the picture, or with pixels that are not square."""
    width, height = stars.size
    if len(stars) < MIN_STARS:
        return None
    shown_widths = [height * 16 / 9, height * 4 / 3, *(width * shape for shape in _PIXEL_SHAPES)]
    widths = [width]
    for shown in shown_widths:
        if 0.45 < shown / width < 2.2 and all(abs(shown / other - 1) > _SAME_SHAPE_SHARE for other in widths):
            widths.append(round(shown))
    skies = [stars, *(stars.only(~side) for side in _lit_sides(stars))]
    tries = [(sky, width) for sky in skies[1:]] + [(skies[len(skies) > 1], shown) for shown in widths[1:]]
    for sky, shown in tries:
        rough = solve(sky.with_width(shown), width_deg, place, time)
        if rough and (match := match_stars(rough.plate.with_width(width), stars, time)):
            return match
    return None


def _lit_sides(stars: Stars) -> Iterator[Array]:
    """Which stars lie along a side that holds more of the brightest than the sky would put there."""
    shares = (stars.pixels + 0.5) / stars.size
    for depths in sorted((*shares.T, *(1 - shares.T)), key=lambda depths: np.median(depths[:_BRIGHTEST])):
        reaches = np.array(_GROUND_SHARES)
        counts, due = (depths[:_BRIGHTEST, None] < reaches).sum(axis=0), min(len(stars), _BRIGHTEST) * reaches
        excess = (counts - due) / np.sqrt(due * (1 - reaches))
        if excess.max() > _CROWDED_SIGMAS:
            yield depths < reaches[excess.argmax()] + _GROUND_SHARES[0] / 2


def has_lit_side(stars: Stars) -> bool:
    return any(True for _ in _lit_sides(stars))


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
