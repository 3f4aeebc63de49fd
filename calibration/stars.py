"""The stars of an image, and their width."""

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import sep

from calibration.psf import HALF_WIDTH_PER_SIGMA, PsfMap
from calibration.sky import Array

MAX_STARS = 450  # more add time, and nothing to a plate
_THRESHOLD_SIGMA = 4.0
_MAX_LIT_PIXELS = 12 * MAX_STARS
_MAX_SHARPNESS = 0.8  # the share of 3 x 3 pixels' light in one; the lens blurs a star, and not a hot pixel
_MAX_ELONGATION = 3.0
_APERTURE_SIGMAS = 3.3  # takes in 99.5% of a star, as a meteor's aperture does of its streak
_RAY_SIGMA_PX = 0.55  # the tracks of cosmic rays are narrower
_PSF_STARS, _PSF_MIN_SNR, _WIDTH_STARS = 60, 15, 4


@dataclass(frozen=True, eq=False)
class Stars:
    """Brightest first. `sums` are counts over the sky, with no flat applied."""

    size: tuple[int, int]
    pixels: Array  # [star, 2]
    sums: Array
    snr: Array
    saturated: Array
    sigmas_px: Array  # NaN but for the stars that are fit to show the PSF
    aperture_px: float
    sky: Array  # [row, column]
    noise_counts: float

    def __len__(self) -> int:
        return len(self.pixels)

    def only(self, chosen: Array) -> "Stars":
        names = "pixels", "sums", "snr", "saturated", "sigmas_px"
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})

    def with_width(self, width: int) -> "Stars":
        """Their places in the same picture, stretched or squeezed to so many columns."""
        return replace(self, size=(width, self.size[1]), pixels=(self.pixels + 0.5) * (width / self.size[0], 1) - 0.5)

    def width_px(self) -> float | None:
        """The full width at half maximum. A few that agree will do, since a camera far out of focus shows no more."""
        sigmas = self.sigmas_px[np.isfinite(self.sigmas_px)]
        if len(sigmas) < _WIDTH_STARS:
            return None
        low, usual, high = np.percentile(sigmas, [25, 50, 75]).tolist()
        return 2 * HALF_WIDTH_PER_SIGMA * usual if high - low < 0.4 * usual and low > _RAY_SIGMA_PX else None

    def psf_map(self, among: Array | None = None) -> PsfMap | None:
        """Of the known stars `among` them. If none is known, enough must agree, as cosmic rays and scenery do not."""
        chosen = np.arange(len(self))[slice(None) if among is None else among]
        chosen = chosen[np.isfinite(self.sigmas_px[chosen])]
        if len(chosen) < (15 if among is None else 5):
            return None
        places, sigmas = self.pixels[chosen] @ (1, 1j), self.sigmas_px[chosen]
        psf = PsfMap.fitted(self.size, places, sigmas)
        low, high = np.percentile(sigmas / _sigmas_at(psf, places), [25, 75])
        return psf if among is not None or (high - low < 0.25 and low * psf.usual_sigma_px > _RAY_SIGMA_PX) else None


def find_stars(image: Array, ignored: Array | None = None, saturated: Array | None = None) -> Stars:
    """`ignored` and `saturated` are true at such pixels."""
    from calibration.centring import centre_stars  # it brings numba, which showing stars can do without

    light = np.array(image, np.float32, order="C")
    height, width = light.shape
    background = sky_of(light, ignored)
    sky = background.back()
    light -= sky
    if ignored is not None:
        light[ignored] = 0
    # The floor is for pictures whose sky was clipped to black, or compressed until it is flat.
    noise_counts = max(float(background.globalrms), 1e-3 * float(light.std()), 1e-12)
    found = _extract(light, np.maximum(background.rms() / np.float32(noise_counts), np.float32(0.7)))
    rows, columns = found["ypeak"], found["xpeak"]
    padded = np.pad(light, 1)
    cores = np.sum([padded[rows + down, columns + right] for down in range(3) for right in range(3)], axis=0)
    starlike = (light[rows, columns] < _MAX_SHARPNESS * cores) & (found["a"] < _MAX_ELONGATION * found["b"])
    order = np.flatnonzero(starlike)[np.argsort(-found["flux"][starlike], kind="stable")[:MAX_STARS]]
    x, y = found["x"][order], found["y"][order]
    clipped = np.zeros(len(x), bool) if saturated is None else saturated[rows[order], columns[order]]
    sigmas, psf = _sigmas(light, x, y, ~clipped & (cores[order] > 3 * _PSF_MIN_SNR * noise_counts))
    sigma = _sigmas_at(psf, x + 1j * y)
    aperture_px = np.maximum(_APERTURE_SIGMAS * sigma, 2.0)
    sums = np.zeros(0)
    if len(x):
        centre_stars(light, better := np.stack([x, y], -1), np.maximum(sigma, 0.7))
        better_x, better_y = better.T
        steady = np.hypot(better_x - x, better_y - y) < 1 + sigma
        x, y = np.where(steady, better_x, x), np.where(steady, better_y, y)
        sums = sep.sum_circle(light, x, y, aperture_px, subpix=3)[0]
    snr = sums / (noise_counts * math.sqrt(math.pi) * aperture_px)
    inside = np.minimum(np.minimum(x, width - 1 - x), np.minimum(y - 1, height - 1 - y)) > 0.7 * aperture_px
    measures = (measure[inside] for measure in (np.stack([x, y], -1), sums, snr, clipped, sigmas))
    return Stars((width, height), *measures, max(_APERTURE_SIGMAS * psf.usual_sigma_px, 2.0), sky, noise_counts)  # type: ignore[call-arg]


def mesh_px(shape: tuple[int, ...]) -> int:
    """Cells must be large beside a star, and small beside the vignetting."""
    return min(max(min(shape) // 8, 12), 32)


def sky_of(image: Array, ignored: Array | None = None) -> Any:
    cell_px = mesh_px(image.shape)
    return sep.Background(image, mask=ignored, bw=cell_px, bh=cell_px, fw=1, fh=1)


def box_sum(image: Array, side: int, step: int = 1) -> Array:
    """Over `side` x `side` pixels that lie `step` apart. The result is smaller by the box's reach."""
    height, width = (length - (side - 1) * step for length in image.shape)
    rows = reduce(np.add, (image[shift * step :][:height] for shift in range(side)))
    return reduce(np.add, (rows[:, shift * step :][:, :width] for shift in range(side)))


def _extract(light: Array, relative_noise: Array) -> Array:
    """Searches the image less its own blur, which parts close stars and drops scenery, cloud and aurora."""
    blurred = box_sum(box_sum(np.pad(light, 5, "edge"), 2), 2) / 16
    peaks = blurred[4:-4, 4:-4] - box_sum(box_sum(blurred, 3), 3, 3) / 81
    sample = (peaks[::3, ::3] / relative_noise[::3, ::3]).ravel()
    sigma = 1.48 * float(np.median(np.abs(sample)))
    # The second bound keeps a crowded field quick, and within sep's buffer.
    crowded = float(np.quantile(sample, 1 - min(_MAX_LIT_PIXELS / light.size, 0.1)))
    threshold = max(_THRESHOLD_SIGMA * sigma, crowded, 1e-3 * float(np.abs(sample).mean()), 1e-12)
    options = {"minarea": 2, "filter_kernel": None, "deblend_nthresh": 1, "deblend_cont": 1.0, "clean": False}
    while True:
        try:
            return np.asarray(sep.extract(peaks, threshold, err=relative_noise, **options))
        except Exception as error:  # sep has no class of its own for this
            if "pixel buffer full" not in str(error):
                raise
            threshold *= 4


def _sigmas(light: Array, x: Array, y: Array, clean: Array) -> tuple[Array, PsfMap]:
    """From the radius that holds half the light, which for a Gaussian is its half width."""
    sigmas, chosen = np.full(len(x), np.nan), np.flatnonzero(clean)[:_PSF_STARS]
    reach_px, places, psf = np.full(len(chosen), 8.0), (x + 1j * y)[chosen], PsfMap(light.shape[::-1], 1.0)
    for _ in range(3 if len(chosen) else 0):
        radii, _ = sep.flux_radius(light, x[chosen], y[chosen], reach_px, 0.5, subpix=3)
        # sep spreads each pixel's light over its square, which widens a star once more.
        sigmas[chosen] = np.sqrt(np.maximum((radii / HALF_WIDTH_PER_SIGMA) ** 2 - 1 / 12, 0.04))
        psf = PsfMap.fitted(psf.size, places, sigmas[chosen])
        reach_px = np.clip(_APERTURE_SIGMAS * _sigmas_at(psf, places), 2.5, 16)
    return sigmas, psf


def _sigmas_at(psf: PsfMap, places: Array) -> Array:
    return np.array([psf.sigma_px(place) for place in places.tolist()])
