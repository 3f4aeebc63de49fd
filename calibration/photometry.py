"""What the matched stars say of brightness: the zero point, the evenness of the field, and the bias."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from calibration.flat import Flat
from calibration.match import Match
from calibration.sky import Array
from calibration.stars import Stars

_MIN_SNR, _MIN_STARS = 15, 5
_NEAREST_STARS = 80  # their mean is good to 0.02 mag in spite of their colours, and they share the meteor's air
_PATCH_STARS, _STARLESS_REACHES = 9, 3.0  # under a clear sky, those of a corner lie twice as far as is usual
_SIGMA_PER_MAD = 1.4826


@dataclass(frozen=True, eq=False)
class Photometry:
    """Each star's own zero point: its G magnitude + 2.5 log10(sum), with no flat applied."""

    pixels: Array
    raw_zero_points: Array

    @classmethod
    def of(cls, match: Match, stars: Stars) -> Self | None:
        if not (chosen := fit_for_photometry(match, stars)).any():
            return None
        which = match.which[chosen]
        return cls(stars.pixels[which], match.mag[chosen] + 2.5 * np.log10(stars.sums[which]))

    def zero_point(self, flat: Flat | None, near: Array | None = None) -> tuple[float, float]:
        """With its error. Of the whole field, or of the stars around a pixel."""
        values = self._under(flat)
        if near is not None:
            values = values[np.argsort(np.linalg.norm(self.pixels - near, axis=1), kind="stable")[:_NEAREST_STARS]]
        values = values[_typical(values)]
        return float(values.mean()), float(values.std() / math.sqrt(max(len(values) - 1, 1)))

    def zero_points_at(self, flat: Flat | None, pixels: Array) -> Array:
        """From a few stars each, so that it follows patches of cloud. NaN where the stars are missing."""
        values = self._under(flat)
        apart = np.abs((pixels @ (1, 1j))[..., None] - self.pixels @ (1, 1j))
        nearest = np.argsort(apart, axis=-1)[..., :_PATCH_STARS]
        reach = np.take_along_axis(apart, nearest[..., -1:], -1)[..., 0]
        return np.where(reach < _STARLESS_REACHES * np.quantile(reach, 0.25), np.median(values[nearest], -1), np.nan)

    def unevenness_mag(self, flat: Flat) -> float:
        """The rms by which parts of the field differ, beyond chance. Cloud and a wrong flat both raise it."""
        values, side = self._under(flat), int(np.clip(math.sqrt(len(self.pixels) / 10), 1, 4))
        height, width = flat.response.shape
        cells = np.clip(self.pixels * side // (width, height), 0, side - 1) @ (1, side)
        groups = [values[cells == cell] for cell in np.unique(cells)]
        middles = np.array([np.median(group) for group in groups])
        scatter = _spread(np.concatenate([group - middle for group, middle in zip(groups, middles, strict=True)]))
        chance = np.mean([math.pi / 2 * scatter**2 / len(group) for group in groups])
        return math.sqrt(max(middles.var() - chance, 0))

    def bias_counts(self, sky: Array) -> float | None:
        """Vignetting dims stars and sky alike, so the sky's level is the bias where stars would vanish.

        None where the vignetting is too slight to tell.
        """
        x, y = np.rint(self.pixels).astype(int).T
        levels, middle = sky[y, x].astype(float), float(np.median(sky[y, x]))
        response = 10 ** (0.4 * (self.raw_zero_points - np.median(self.raw_zero_points)))
        kept = np.ones(len(levels), bool)
        for _ in range(3):
            if kept.sum() < 20 or not levels[kept].std() > 1e-4 * abs(middle):
                return None
            slope, usual = np.polyfit(levels[kept] - middle, response[kept], 1)
            misses = response - usual - slope * (levels - middle)
            kept = _typical(misses)
        slope_error = misses[kept].std() / (levels[kept].std() * math.sqrt(kept.sum()))
        return max(float(middle - usual / slope), 0.0) if slope > 8 * slope_error else None

    def _under(self, flat: Flat | None) -> Array:
        return np.asarray(self.raw_zero_points - (2.5 * np.log10(flat.at(self.pixels)) if flat else 0))


def fit_for_photometry(match: Match, stars: Stars) -> Array:
    """Which of the matched stars a zero point is made of. None is, if they would be too few."""
    snr = stars.snr[match.which]
    usable = (snr > 3) & ~stars.saturated[match.which]
    choices = usable & match.alone & (snr > _MIN_SNR), usable
    return next((chosen for chosen in choices if chosen.sum() >= _MIN_STARS), np.zeros_like(usable))


def _spread(values: Array) -> float:
    return _SIGMA_PER_MAD * float(np.median(np.abs(values - np.median(values))))


def _typical(values: Array) -> Array:
    return np.asarray(np.abs(values - np.median(values)) <= 3 * _spread(values))
