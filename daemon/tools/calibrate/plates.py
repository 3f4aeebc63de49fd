"""The plate of one picture or recording."""

import math
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from acquisition.vid_format import header_mask
from calibration.gamma import tone_of
from calibration.index import MIN_WIDTH_DEG, USUAL_WIDTHS_DEG
from calibration.match import MIN_STARS, Match
from calibration.measure import rounded
from calibration.photometry import Photometry
from calibration.plate import Plate
from calibration.psf import HALF_WIDTH_PER_SIGMA
from calibration.sky import Array, Place, Sky
from calibration.solve import WIDEST_DEG, fits_width, solve, solve_video
from calibration.stars import Stars, find_stars
from calibration.wide_photometry import fit_dimming, in_light
from calibration.wide_plate import MIN_WIDE_DEG, WidePlate
from daemon.base.wording import counted
from daemon.errors import UserError
from daemon.records import Record
from daemon.tools.calibrate.inputs import ImageSource
from detect.model.settings import BackgroundSettings
from detect.sensor.flaws import Flaws

_TRIED_STACKS = 4  # of a recording, in case cloud hides its first
_MAX_SIDE_PX, _MIN_BINNED_SIDE_PX = 2500, 250


class PixelPlace(Record):
    x: float
    y: float
    ra: float
    dec: float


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
    gamma: float | None = None
    extinction_mag: float | None = None  # for each airmass
    vignetting_mag: float | None = None  # at the middle of the longer side, or at the horizon
    at: list[PixelPlace] = Field(default_factory=list)

    def in_words(self) -> str:
        horizontal = "" if self.az is None else f", azimuth {self.az:.4f}, altitude {self.alt:.4f}"
        places = (f"Pixel {at.x:g}, {at.y:g}: RA {at.ra:.4f}, Dec {at.dec:+.4f}" for at in self.at)
        return (
            f"RA {self.ra:.4f}, Dec {self.dec:+.4f}{horizontal}; "
            f"{self.field_width_deg:.2f} x {self.field_height_deg:.2f} degrees{', mirrored' * self.mirrored}; "
            f"{self.stars} stars, {self.rms_deg:.4f} degrees rms"
        ) + "".join(f"\n{line}" for line in (*(f"Flaw: {words}" for words in self.flaws.in_words()), *places))


@dataclass(frozen=True, eq=False)
class SolvedImage:
    """`stars` and `match` are of `image`, which is the input shrunk by `binning`."""

    image: Array
    binning: int
    size: tuple[int, int]
    stars: Stars
    match: Match
    top_counts: int | None = None  # of video

    @property
    def plate(self) -> Plate:
        """In the pixels of the input."""
        small = self.match.plate
        if self.binning == 1:
            return small
        if isinstance(small, WidePlate):  # whose terms are in units of the frame
            reach = np.array([small.width, small.height]) * self.binning
            shift, lens = (reach - self.size) / max(self.size), small.lens
            lens = lens._replace(centre_x=lens.centre_x + shift[0], centre_y=lens.centre_y + shift[1])
            coefficients = small.coefficients * max(self.size) / reach.max()
            return replace(small, width=self.size[0], height=self.size[1], coefficients=coefficients, lens=lens)
        pixels = small.grid(17)
        whole = (pixels + 0.5) * self.binning - 0.5
        plate = Plate.through(whole, small.directions(pixels), self.size, small.place, small.time)
        return replace(plate, stars=small.stars, terms=small.terms, rms_deg=small.rms_deg)

    def flaws(self, source: ImageSource, settings: BackgroundSettings) -> Flaws:
        """A single picture shows only how its stars widen."""
        flaws, psf = Flaws(), self.stars.psf_map(self.match.which)
        if source.recording and source.recording.kind != "ff":
            from detect.survey import measure_flaws  # numba takes a while to load

            flaws = measure_flaws(source.images(), settings, header_mask(source.recording.size[::-1])) or flaws
        return replace(flaws, corner_widening=round(psf.corner_widening, 3) if psf else 0.0)

    def places_of(self, pixels: Array) -> list[PixelPlace]:
        if not (np.abs(pixels - self.plate.centre_px) <= 0.55 * np.array(self.size)).all():
            raise UserError(f"--at: a pixel lies outside the image, which has {self.size[0]} x {self.size[1]}.")
        ra, dec = Sky(self.plate.place, self.plate.time).j2000(self.plate.directions(pixels))
        rows = np.column_stack([pixels, ra, dec]).round(6).tolist()
        return [PixelPlace(x=x, y=y, ra=ra, dec=dec) for x, y, ra, dec in rows]

    def summary(self, flaws: Flaws, gamma: float | None = None) -> PlateSummary:
        top_counts = self.top_counts or 0
        tone = tone_of(self.image, self.stars, self.match, gamma, top_counts) if gamma or top_counts else None
        stars = replace(self.stars, sums=in_light(self.stars, tone)) if tone else self.stars
        plate, photometry = self.plate, Photometry.of(self.match, stars)
        dimming = fit_dimming(self.match.plate, photometry) if photometry and isinstance(plate, WidePlate) else None
        ra, dec = Sky(plate.place, plate.time).j2000(plate.directions(plate.centre_px))
        azimuth, altitude = plate.centre() if plate.has_horizon else (None, None)
        psf = self.stars.psf_map(self.match.which)
        numbers = {
            **dict(zip(("ra", "dec", "az", "alt"), (float(ra), float(dec), azimuth, altitude), strict=True)),
            "time": plate.time,
            "rms_deg": plate.rms_deg,
            "gamma": tone.gamma if tone else None,
            "extinction_mag": dimming.per_airmass if dimming and plate.has_horizon else None,
            "vignetting_mag": sum(dimming[1:]) if dimming else None,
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
                is_video = source.recording and source.recording.kind != "emccd"
                top_counts = source.recording.saturation_counts if source.recording and is_video else None
                return SolvedImage(image, binning, (width, height), stars, match, top_counts)
    if most_stars < MIN_STARS:
        cause = (
            f"it shows {counted(most_stars, 'star')}, and {MIN_STARS} are needed. Give an image of a clear night sky"
        )
    elif width_deg is None:
        least, most = USUAL_WIDTHS_DEG
        cause = f"its points of light fit no star field {least:g} to {most:g} degrees wide. Give the width with --fov"
    elif not MIN_WIDTH_DEG <= width_deg <= WIDEST_DEG:
        cause = f"only fields {MIN_WIDTH_DEG:g} to {WIDEST_DEG:g} degrees wide can be solved. Check --fov"
    else:
        cause = (
            f"its {most_stars} points of light fit no star field about {width_deg:g} degrees wide. "
            "Check --fov, and that they are sharp stars"
        )
    raise UserError(f"{source.path}: no solution: {cause}.")


def stars_of(image: Array) -> Stars:
    """Of an image whose camera is not known: its brightest pixels count as saturated."""
    ignored = header_mask(image.shape, ~np.isfinite(image))
    level = float(np.median(image[~ignored])) if not ignored.all() else 0.0
    image = np.where(ignored, np.float32(level), image)
    return find_stars(image, ignored, image >= level + 0.98 * (image.max() - level))


def _solve(
    source: ImageSource, stars: Stars, width_deg: float | None, place: Place | None, time: float | None
) -> Match | None:
    """The usual widths are tried before another index is built, since a wrong width is likelier than an unusual one."""
    is_wide = width_deg and MIN_WIDE_DEG <= width_deg <= WIDEST_DEG
    if is_wide and (wide := solve(stars, width_deg, place, time) or solve_video(stars, width_deg, place, time)):
        return wide
    usual = width_deg is not None and USUAL_WIDTHS_DEG[0] <= width_deg <= USUAL_WIDTHS_DEG[1]
    match = (solve(stars, width_deg, place, time) if usual else None) or solve(stars, None, place, time)
    if match and width_deg and not fits_width(match.plate, width_deg):
        found_deg = match.plate.field_deg[0]
        raise UserError(
            f"{source.path}: no solution at a width of {width_deg:g} degrees: its stars fit a field {found_deg:.1f} "
            f"degrees wide. Give --fov {found_deg:.1f}."
        )
    if match is None and width_deg and not usual and MIN_WIDTH_DEG <= width_deg < MIN_WIDE_DEG:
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
