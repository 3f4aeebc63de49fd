"""The plate of one picture or recording."""

import math
from dataclasses import dataclass, replace

import numpy as np

from daemon.base.wording import counted
from daemon.errors import UserError
from daemon.records import Record
from daemon.tools.calibrate.inputs import ImageSource
from detect.calibration.index import MAX_WIDTH_DEG, MIN_WIDTH_DEG, USUAL_WIDTHS_DEG
from detect.calibration.match import MIN_STARS, Match
from detect.calibration.measure import rounded
from detect.calibration.photometry import Photometry
from detect.calibration.plate import Plate
from detect.calibration.sky import Array, Place, Sky
from detect.calibration.solve import fits_width, solve
from detect.calibration.stars import Stars, find_stars
from detect.sensor.flaws import Flaws
from detect.settings import HALF_WIDTH_PER_SIGMA, BackgroundSettings

_TRIED_STACKS = 4  # of a recording, in case cloud hides its first
_MAX_SIDE_PX, _MIN_BINNED_SIDE_PX = 2500, 250


class PlateSummary(Record):
    """Of the image's centre, in degrees."""

    ra: float
    dec: float
    az: float | None
    alt: float | None
    time: float | None
    rms_deg: float
    field_width_deg: float
    field_height_deg: float
    psf_half_width_px: float | None
    zero_point_mag: float | None
    stars: int
    terms: int
    mirrored: bool
    flaws: Flaws

    def in_words(self) -> str:
        horizontal = "" if self.az is None else f", azimuth {self.az:.4f}, altitude {self.alt:.4f}"
        return (
            f"RA {self.ra:.4f}, Dec {self.dec:+.4f}{horizontal}; "
            f"{self.field_width_deg:.2f} x {self.field_height_deg:.2f} degrees{', mirrored' * self.mirrored}; "
            f"{self.stars} stars, {self.rms_deg:.4f} degrees rms"
        ) + "".join(f"\nFlaw: {words}" for words in self.flaws.in_words())


@dataclass(frozen=True, eq=False)
class SolvedImage:
    """`stars` and `match` are of `image`, which is the input shrunk by `binning`."""

    image: Array
    binning: int
    size: tuple[int, int]
    stars: Stars
    match: Match

    @property
    def plate(self) -> Plate:
        """In the pixels of the input."""
        small = self.match.plate
        if self.binning == 1:
            return small
        pixels = small.grid(17)
        whole = (pixels + 0.5) * self.binning - 0.5
        plate = Plate.through(whole, small.directions(pixels), self.size, small.place, small.time)
        return replace(plate, stars=small.stars, terms=small.terms, rms_deg=small.rms_deg)

    def flaws(self, source: ImageSource, settings: BackgroundSettings) -> Flaws:
        """A single picture shows only how its stars widen."""
        flaws, psf = Flaws(), self.stars.psf_map(self.match.which)
        if source.recording:
            from detect.survey import measure_flaws  # numba takes a while to load

            flaws = measure_flaws(source.images(), settings) or flaws
        return replace(flaws, corner_widening=round(psf.corner_widening, 3) if psf else 0.0)

    def summary(self, flaws: Flaws) -> PlateSummary:
        plate, photometry = self.plate, Photometry.of(self.match, self.stars)
        ra, dec = Sky(plate.place, plate.time).j2000(plate.directions(plate.centre_px))
        azimuth, altitude = plate.centre() if plate.has_horizon else (None, None)
        psf = self.stars.psf_map(self.match.which)
        numbers = {
            **{
                "ra": float(ra),
                "dec": float(dec),
                "az": azimuth,
                "alt": altitude,
                "time": plate.time,
                "rms_deg": plate.rms_deg,
            },
            **dict(zip(("field_width_deg", "field_height_deg"), plate.field_deg, strict=True)),
            "psf_half_width_px": psf.usual_sigma_px * self.binning * HALF_WIDTH_PER_SIGMA if psf else None,
            "zero_point_mag": photometry.zero_point(None)[0] + 5 * math.log10(self.binning) if photometry else None,
        }
        fit = {"stars": plate.stars, "terms": plate.terms, "mirrored": plate.mirrored, "flaws": flaws}
        return PlateSummary.from_map({name: rounded(value, 6) for name, value in numbers.items()} | fit)


def solve_file(source: ImageSource, width_deg: float | None, place: Place | None, time: float | None) -> SolvedImage:
    """`time` overrules a recording's own. Raises UserError with the likely cause."""
    most_stars = 0
    for stack in source.stacks(_TRIED_STACKS):
        moment = stack.time if source.recording and time is None else time
        if source.recording and time is not None:
            moment = time + stack.time - source.recording.first_time
        height, width = stack.mean.shape
        for binning in _binnings(width, height):
            image = _binned(stack.mean, binning)
            stars = stars_of(image)
            most_stars = max(most_stars, len(stars))
            if match := _solve(source, stars, width_deg, place, moment):
                return SolvedImage(image, binning, (width, height), stars, match)
    if most_stars < MIN_STARS:
        cause = (
            f"it shows {counted(most_stars, 'star')}, and {MIN_STARS} are needed. Give an image of a clear night sky"
        )
    elif width_deg is None:
        least, most = USUAL_WIDTHS_DEG
        cause = f"its points of light fit no star field {least:g} to {most:g} degrees wide. Give the width with --fov"
    elif not MIN_WIDTH_DEG <= width_deg <= MAX_WIDTH_DEG:
        cause = f"only fields {MIN_WIDTH_DEG:g} to {MAX_WIDTH_DEG:g} degrees wide can be solved. Check --fov"
    else:
        cause = (
            f"its {most_stars} points of light fit no star field about {width_deg:g} degrees wide. "
            "Check --fov, and that they are sharp stars"
        )
    raise UserError(f"{source.path}: no solution: {cause}.")


def stars_of(image: Array) -> Stars:
    """Of an image whose camera is not known: its brightest pixels count as saturated."""
    ignored = ~np.isfinite(image)
    ignored[0] = True  # VID files keep their header there
    level = float(np.median(image[~ignored])) if not ignored.all() else 0.0
    image = np.where(ignored, np.float32(level), image)
    return find_stars(image, ignored, image >= level + 0.98 * (image.max() - level))


def _solve(
    source: ImageSource, stars: Stars, width_deg: float | None, place: Place | None, time: float | None
) -> Match | None:
    """The usual widths are tried before another index is built, since a wrong width is likelier than an unusual one."""
    usual = width_deg is not None and USUAL_WIDTHS_DEG[0] <= width_deg <= USUAL_WIDTHS_DEG[1]
    match = (solve(stars, width_deg, place, time) if usual else None) or solve(stars, None, place, time)
    if match and width_deg and not fits_width(match.plate, width_deg):
        found_deg = match.plate.field_deg[0]
        raise UserError(
            f"{source.path}: no solution at a width of {width_deg:g} degrees: its stars fit a field {found_deg:.1f} "
            f"degrees wide. Give --fov {found_deg:.1f}."
        )
    if match is None and width_deg and not usual and MIN_WIDTH_DEG <= width_deg <= MAX_WIDTH_DEG:
        return solve(stars, width_deg, place, time)
    return match


def _binnings(width: int, height: int) -> list[int]:
    """Stars that are blurred over many pixels become points when the image is shrunk."""
    least = max(min(math.ceil(max(width, height) / _MAX_SIDE_PX), min(width, height) // 16), 1)
    return [least, *(more for more in (2 * least, 4 * least) if min(width, height) // more >= _MIN_BINNED_SIDE_PX)]


def _binned(image: Array, binning: int) -> Array:
    rows, columns = (side // binning for side in image.shape)
    blocks = image[: rows * binning, : columns * binning].reshape(rows, binning, columns, binning)
    return image if binning == 1 else blocks.mean(axis=(1, 3))
