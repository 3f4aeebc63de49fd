"""Stacks in, calibrations out."""

import math
import zlib
from collections import deque
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from statistics import median, median_low
from typing import NamedTuple

import numpy as np

from calibration import centring, lens_fit  # noqa: F401, so that a station compiles their kernels before the first frame
from calibration.clipping import plateau_level
from calibration.dark import Dark
from calibration.flat import Flat, relative, smoothed
from calibration.flat_learner import FlatLearner
from calibration.gamma import tone_of
from calibration.match import Match
from calibration.photometry import Photometry, fit_for_photometry
from calibration.plate import Plate
from calibration.psf import HALF_WIDTH_PER_SIGMA, PsfMap
from calibration.sky import Array, Place
from calibration.stacks import Stack
from calibration.stars import Stars, find_stars
from calibration.tone import Tone
from calibration.tracking import PlateTracker
from calibration.trail import ChargeTrail, measure_trail
from calibration.wide_photometry import Dimming, fit_dimming, in_light
from calibration.wide_plate import WidePlate

SMOOTH_FLAT = "smooth"
LIMIT_SNR = 5.0
SKY_STEP_PX = 8
_GLIMPSE_PX = 640
_TRAIL_EVERY_S = 240  # about as often as the detector measures it


class Glimpse(NamedTuple):
    """A stack's mean, shrunk, and what a person would check its calibration by."""

    image: Array
    # [star, column]: x, y, the catalogue's place less those, its magnitude, the PSF's sigma, and the sum that a zero
    # point is made of, which is freed of gamma and the flat, and is NaN for a star that is not used
    stars: Array
    star_width_px: float | None  # in this stack alone, whether or not its stars were matched


@dataclass(frozen=True, eq=False)
class Calibration:
    """All that is known of a camera at `time`. Under cloud it holds what the last stars gave."""

    time: float = -math.inf
    plate: Plate | None = None
    plate_name: str | None = None
    reason: str | None = None  # why there is no plate
    lost: bool = False  # there are stars, and yet no plate
    knocks: int = 0
    stars_matched: int | None = None  # None where nobody has looked
    dark: Dark | None = None
    flat: Flat | None = None
    photometry: Photometry | None = None
    zero_point_mag: float | None = None
    zero_point_time: float | None = None
    limiting_mag: float | None = None
    psf_sigma_px: float | None = None
    noise_counts: float | None = None  # of the sky in one frame
    variance_per_count: float = 0.0
    psf: PsfMap | None = None
    tone: Tone | None = None  # of video
    sky_levels: Array | None = None  # [row, column], thinned by SKY_STEP_PX
    dimming: Dimming | None = None  # of a wide field
    glimpse: Glimpse | None = None

    @property
    def psf_half_width_px(self) -> float | None:
        return self.psf_sigma_px and self.psf_sigma_px * HALF_WIDTH_PER_SIGMA


@dataclass(frozen=True, eq=False)
class CameraSetup:
    """What does not change. `ignored` is true at such pixels; `name` goes into the names of plates and flats."""

    name: str
    ignored: Array
    saturation_counts: float
    place: Place | None = None
    field_width_deg: float | None = None
    is_video: bool = False  # which may have any lens, and a gamma
    gamma: float | None = None


class Calibrator:
    """Use it from one thread. It takes over from `start`, and keeps that flat for good unless it `learns_flat`."""

    def __init__(self, camera: CameraSetup, start: Calibration, learns_flat: bool = True) -> None:
        self._camera = camera
        self._tracker = PlateTracker(
            camera.ignored.shape[1], camera.field_width_deg, camera.place, start.plate, camera.is_video
        )
        self._learner = FlatLearner(camera.ignored.shape, camera.ignored) if learns_flat else None
        self._held_flat = start.flat
        self._psfs: deque[PsfMap] = deque(maxlen=5)
        self._tones: deque[Tone] = deque(maxlen=31)
        self._star_biases: deque[float] = deque(maxlen=64)
        self._noise_biases: deque[float] = deque(maxlen=64)
        self._trail, self._trail_time = ChargeTrail(), -math.inf
        self.latest = replace(start, reason=self._tracker.reason)
        self._put_off: tuple[Stack, tuple[Array, Stars, Dark | None]] | None = None  # it may be solved later
        self.stars_seen = 0  # in the latest stack
        self.can_solve = self._tracker.can_solve or start.plate is not None

    @property
    def bias_counts(self) -> float:
        """The dark's level. Without one, the vignetting of the stars tells it best, and else the skew of the noise."""
        return (
            self.latest.dark.level_counts
            if self.latest.dark
            else median(self._star_biases or self._noise_biases or [0])
        )

    def update(self, stack: Stack, dark: Dark | None, tries: int = 1) -> Calibration:
        """It may try a blind solve so many times."""
        look = self._put_off[1] if self._put_off and self._put_off[0] is stack else self._look(stack, dark)
        (image, stars, dark), self._put_off = look, None if tries else (stack, look)
        self.stars_seen = len(stars)
        match = self._tracker.follow(stars, stack.time, tries)
        psf = stars.psf_map(match.which if match else None)
        if psf and (match or not self._tracker.plate):
            self._psfs.append(psf)
        psf = sorted(self._psfs, key=lambda each: each.usual_sigma_px)[len(self._psfs) // 2] if self._psfs else None
        plate, name = self._tracker.plate, self.latest.plate_name
        if plate is not self.latest.plate:
            name = self._name("plate", stack.time, plate.coefficients) if plate else None
        if match and (tone := self._tone(image, stars, match)):
            self.latest = replace(self.latest, tone=tone, sky_levels=stars.sky[::SKY_STEP_PX, ::SKY_STEP_PX].copy())
            stars = replace(stars, sums=in_light(stars, tone))
        self.latest = replace(
            self.latest,
            time=stack.end_time,
            plate=plate,
            plate_name=name,
            reason=self._tracker.reason,
            lost=self._tracker.is_lost,
            knocks=self._tracker.knocks,
            stars_matched=match.plate.stars if match else 0 if self.can_solve else None,
            dark=dark,
            psf_sigma_px=psf.usual_sigma_px if psf else None,
            psf=psf,
        )
        if match:
            self._measure_light(stack, image, stars, match)
        self.latest = replace(self.latest, glimpse=_glimpse(image, stars, match, self.latest.flat))
        return self.latest

    def _look(self, stack: Stack, dark: Dark | None) -> tuple[Array, Stars, Dark | None]:
        """The mean frame without the dark's pattern, its stars, and the dark unless that is brighter than the sky."""
        image, ignored = stack.mean, self._camera.ignored
        if dark and dark.level_counts > np.median(image[1::8, ::8]) + 3 * np.abs(np.diff(image[1::8])).mean():
            dark = None
        if dark:
            image, ignored = image - (dark.counts - np.float32(dark.level_counts)), ignored.copy()
            ignored[dark.hot[:, 1], dark.hot[:, 0]] = True
        image = image.copy()
        if abs(stack.time - self._trail_time) >= _TRAIL_EVERY_S:
            self._trail, self._trail_time = measure_trail(stack.frames), stack.time
        self._trail.undo(image)  # as the detector does, so that both put a star in one place
        top_counts = min(self._camera.saturation_counts, plateau_level(stack.mean[1:]) or np.inf)
        # A twinkling star that saturates in some frames stays a little below the level in their mean.
        return image, find_stars(image, ignored, stack.mean >= 0.9 * top_counts), dark

    def _measure_light(self, stack: Stack, image: Array, stars: Stars, match: Match) -> None:
        photometry, tone = Photometry.of(match, stars), self.latest.tone
        if photometry is None:
            return
        noise, sky = stack.noise(~self._camera.ignored), smoothed(stars.sky, self._camera.ignored)
        if noise:
            self._noise_biases.append(noise.bias_counts)
        if (bias_counts := photometry.bias_counts(sky)) is not None:
            self._star_biases.append(bias_counts)
        smooth = Flat(SMOOTH_FLAT, relative(sky, self.bias_counts))
        if is_wide := isinstance(match.plate, WidePlate):
            self.latest = replace(self.latest, dimming=(dimming := fit_dimming(match.plate, photometry)))
            smooth = Flat(SMOOTH_FLAT, dimming.response(match.plate))
        if self._learner and not (is_wide or (tone and tone.gamma != 1)):  # or the sky's levels are no flat
            learnt = self._learner.offer(image, stars, photometry, self.bias_counts, smooth, self._held_flat)
            if learnt is not None:
                self._held_flat = Flat(self._name("flat", stack.time, learnt), learnt)
        flat = self._held_flat or self._best_smooth(photometry, smooth)
        zero_point_mag, _ = photometry.zero_point(flat)
        noise_counts = math.sqrt(noise.variance) if noise else stars.noise_counts * math.sqrt(len(stack.frames))
        # Frames that a codec or an FF block repeats differ by nothing, and yet none is smoother than their mean.
        noise_counts = max(noise_counts, stars.noise_counts)
        faintest_sum = LIMIT_SNR * noise_counts * math.sqrt(4 * math.pi) * (self.latest.psf_sigma_px or 1)
        self.latest = replace(
            self.latest,
            flat=flat,
            photometry=photometry,
            zero_point_mag=zero_point_mag,
            zero_point_time=stack.time,
            limiting_mag=zero_point_mag - 2.5 * math.log10(faintest_sum) if faintest_sum else None,
            noise_counts=noise_counts,
            variance_per_count=noise.variance_per_count if noise else 0.0,
        )

    def _tone(self, image: Array, stars: Stars, match: Match) -> Tone | None:
        camera = self._camera
        if not (camera.is_video or camera.gamma):
            return None
        if tone := tone_of(image, stars, match, camera.gamma, camera.saturation_counts):
            self._tones.append(tone)
        return self._tones[-1]._replace(gamma=median_low(each.gamma for each in self._tones)) if self._tones else None

    def _best_smooth(self, photometry: Photometry, smooth: Flat) -> Flat:
        """Bright cloud or aurora shapes the sky too, and then the stars prefer an earlier flat, or none."""
        earlier = self.latest.flat or Flat(SMOOTH_FLAT, np.ones_like(smooth.response))
        return min(smooth, earlier, key=photometry.unevenness_mag)

    def _name(self, kind: str, time: float, content: Array) -> str:
        return f"{dated_name(kind, self._camera.name, time)}_{zlib.crc32(content.tobytes()) & 0xFFFF:04x}"


def _glimpse(image: Array, stars: Stars, match: Match | None, flat: Flat | None) -> Glimpse:
    step = math.ceil(max(image.shape) / _GLIMPSE_PX)
    rows, columns = (side // step * step for side in image.shape)
    shrunk = np.mean([image[y:rows:step, x:columns:step] for y in range(step) for x in range(step)], axis=0)
    shrunk[0] = shrunk[:2][-1]  # VID files keep their header there
    if match is None:
        return Glimpse(shrunk, np.zeros((0, 7)), stars.width_px())
    seen, which = stars.pixels[match.which], match.which
    misses = match.plate.pixels(match.directions) - seen
    sums = np.where(fit_for_photometry(match, stars), stars.sums[which] / (flat.at(seen) if flat else 1), np.nan)
    psf = stars.psf_map(which)
    width_px = 2 * HALF_WIDTH_PER_SIGMA * psf.usual_sigma_px if psf else stars.width_px()
    return Glimpse(shrunk, np.c_[seen, misses, match.mag, stars.sigmas_px[which], sums], width_px)


def dated_name(kind: str, camera: str, time: float) -> str:
    return f"{kind}_{camera}_{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time):%Y%m%d_%H%M%S}"
