"""Keeps a camera's plate: finds it, renews it, holds on to it through cloud, and notices when it no longer fits."""

import math

from calibration.index import MIN_WIDTH_DEG, USUAL_WIDTHS_DEG, forget_indexes
from calibration.match import MIN_STARS, Match, match_stars
from calibration.plate import Plate
from calibration.sky import Place
from calibration.solve import ANY_WIDTH_DEG, WIDEST_DEG, has_lit_side, solve, solve_video
from calibration.stars import Stars

PAPER_PIXEL_DEG = 14.72 / 512
RENEWAL_S = 600
_KNOCK_PX = 1.0
_DRIFT_PX = 0.15
_PLENTY_OF_STARS = 30
_MOST_SKIPS = 63


class PlateTracker:
    """`width_deg` is the field's width if the user gave it. If not, the pixels are first taken for the paper's.

    A camera that may have `any_lens` is tried with another width on each stack.
    """

    def __init__(
        self, width_px: int, width_deg: float | None, place: Place | None, plate: Plate | None, any_lens: bool = False
    ) -> None:
        self.plate = plate
        self.knocks = 0
        self._place = place
        self._given_deg = width_deg
        likely_deg = plate.field_deg[0] if plate and (any_lens or not width_deg) else width_deg
        self._guess_deg = likely_deg or width_px * PAPER_PIXEL_DEG
        least, most = (MIN_WIDTH_DEG, 1.2 * WIDEST_DEG) if width_deg or plate else USUAL_WIDTHS_DEG
        # A given width comes first, and may yet be another camera's.
        self._guesses_deg = (*filter(None, [likely_deg]), *ANY_WIDTH_DEG) if any_lens else ()
        self._has_lit_side = False
        self._tries = 0
        self.can_solve = bool(self._guesses_deg) or least <= self._guess_deg <= most
        self._misses = 0  # stacks in a row whose many stars did not fit the plate
        self._withdrawn = False
        self._failures = self._skips = self._stars_at_failure = 0
        self._sees_plenty: bool | None = None  # of stars, and not just of specks

    @property
    def reason(self) -> str | None:
        """Why there is no plate."""
        if self.plate:
            return None
        if not self.can_solve:
            return "no plate: the width of this camera's field is not known; set calibration.field_width_deg"
        if self._withdrawn:
            return "no plate: the stars no longer fit it, so the camera has moved or its clock has jumped"
        if self._sees_plenty is None:
            return "no plate yet"
        if not self._sees_plenty:
            return "no plate yet: too few stars are seen"
        if self._has_lit_side:
            return "no plate: lights crowd along one side of the picture; if they are lamps, mask them"
        if self._guesses_deg and self._tries < len(self._guesses_deg):
            return "no plate yet: the stars fit none of the widths that have been tried so far"
        if self._guesses_deg:
            return "no plate: the lights fit the sky at no width or shape of pixel; if some are no stars, mask them"
        return f"no plate: the stars fit no field of {self._guess_deg:.1f} degrees; check calibration.field_width_deg"

    @property
    def is_lost(self) -> bool:
        """There are stars to solve by, and they did not do."""
        return self.plate is None and (self._withdrawn or (self._failures > 1 and bool(self._sees_plenty)))

    def follow(self, stars: Stars, time: float, tries: int = 1) -> Match | None:
        """It solves blindly up to so many times."""
        self._sees_plenty = len(stars) >= _PLENTY_OF_STARS and stars.psf_map() is not None
        match = match_stars(self.plate, stars, time) if self.plate and len(stars) >= MIN_STARS else None
        if match and self.plate and match.plate.shift_px(self.plate) > _KNOCK_PX:
            # A few stars in a gap say little about the rest of the field.
            if match.plate.coverage < 0.5 * self.plate.coverage:
                return match
            match = self._solve(stars, time) or match
        for _ in range(tries):
            match = match or self._solve(stars, time)
        if match:
            self._misses = self._failures = self._skips = 0
            self._consider(match.plate)
            forget_indexes()
        elif self.plate:
            self._misses = self._misses + 1 if self._sees_plenty and len(stars) >= self.plate.stars / 3 else 0
            if self._misses > 1:
                self.plate, self._withdrawn = None, True
                self.knocks += 1
        return match

    def _solve(self, stars: Stars, time: float) -> Match | None:
        """Waits ever longer after each failure, unless the sky clears."""
        if not self.can_solve or len(stars) < MIN_STARS:
            return None
        if self._skips and len(stars) < 1.5 * self._stars_at_failure:
            self._skips -= 1
            return None
        is_guessing = bool(self._guesses_deg) and self.plate is None
        guess_deg = self._guesses_deg[self._tries % len(self._guesses_deg)] if is_guessing else self._guess_deg
        match, self._tries = solve(stars, guess_deg, self._place, time), self._tries + is_guessing
        if match is None and is_guessing and self._sees_plenty:
            match, self._has_lit_side = solve_video(stars, guess_deg, self._place, time), has_lit_side(stars)
        if match is None and is_guessing and self._tries % len(self._guesses_deg):
            return None
        if match is None and not (self._given_deg or self._guesses_deg):
            match = solve(stars, None, self._place, time)
        if match is None:
            self._skips, self._stars_at_failure = min(2 ** min(self._failures, 8) - 1, _MOST_SKIPS), len(stars)
            self._failures += 1
        return match

    def _consider(self, new: Plate) -> None:
        old = self.plate
        if old is None or old.time is None or new.time is None:
            renew = True
        elif (shift_px := new.shift_px(old)) > _KNOCK_PX:
            renew = True
            self.knocks += 1
        else:
            age_s = abs(new.time - old.time)
            # The stars among cloud make a worse plate than the old one, though less so as that one ages.
            leeway = 1.2 + age_s / 3600
            as_good = new.coverage * leeway >= old.coverage and new.error_deg <= leeway * (old.error_deg or math.inf)
            error_px = new.error_deg * new.width / new.field_deg[0]
            stale = age_s >= RENEWAL_S or shift_px > _DRIFT_PX + 3 * error_px
            renew = (as_good and stale) or new.stars > 2 * old.stars or new.coverage > old.coverage + 0.25
        if renew:
            self.plate, self._withdrawn = new, False
            self._guess_deg, self._tries = (not self._guesses_deg and self._given_deg) or new.field_deg[0], 0
