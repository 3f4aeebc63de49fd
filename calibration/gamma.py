"""The gamma of video, from its brightest stars. A codec erases part of the faint ones, which mimics a higher gamma.

Under the true gamma, a star's light follows its magnitude, and its shape does not depend on it.
"""

import math

import numpy as np

from calibration.match import Match
from calibration.sky import Array
from calibration.stars import Stars
from calibration.tone import Tone
from calibration.wide_photometry import dimming_terms, regress, sky_at

_LEAST_STARS, _BRIGHT_SHARE = 25, 0.25
_GAMMAS = np.arange(1.0, 0.29, -0.02).round(2)
_SURE_SIGMAS, _NEARLY_LINEAR = 3.0, 0.87  # a camera's colours and clipping mimic a little gamma
_AGREEING = 0.2  # where the camera sharpens, shapes say nothing
_LEAST_SKY = 2.0


def tone_of(image: Array, stars: Stars, match: Match, gamma: float | None, top_counts: float) -> Tone | None:
    """With this gamma, or else a measured one. Video that clips at 235 has its black at 16."""
    level = float(np.median(sky_at(stars)[match.which]))
    black = 16.0 * (top_counts == 235 and level > 16)
    gamma = gamma or _measured_gamma(image - black, stars, match, black)
    return Tone(gamma, black, level) if gamma else None


def _measured_gamma(levels: Array, stars: Stars, match: Match, black: float) -> float | None:
    """None if the stars are too few to tell."""
    usable = np.flatnonzero((stars.snr[match.which] > 5) & ~stars.saturated[match.which] & match.alone)
    if len(usable) < _LEAST_STARS:
        return None
    usable = usable[np.argsort(match.mag[usable])[: max(round(2 * _BRIGHT_SHARE * len(usable)), _LEAST_STARS)]]
    chosen, mags, brightest = match.which[usable], match.mag[usable], np.s_[: max(len(usable) // 2, _LEAST_STARS)]
    pixels, sky = stars.pixels[chosen], np.maximum(sky_at(stars)[chosen] - black, _LEAST_SKY)
    reach = math.ceil(stars.aperture_px) + 1
    x, y = (np.rint(pixels[:, axis, None]).astype(int) + np.arange(-reach, reach + 1) for axis in (0, 1))
    ratios = np.maximum(np.pad(levels, reach, "edge")[y[..., None] + reach, x[:, None] + reach], 0) / sky[:, None, None]
    squares = ((x - pixels[:, :1])[:, None] ** 2 + (y - pixels[:, 1:])[..., None] ** 2) / stars.aperture_px**2
    terms = np.column_stack([dimming_terms(match.plate, pixels), mags])
    by_light, by_shape, is_sure = [], [], False
    for gamma in _GAMMAS.tolist():
        light = ratios ** (1 / gamma) - 1
        whole, core, wide = (
            np.maximum((light * weights).sum(axis=(1, 2)), 1e-3)
            for weights in (squares < 1, np.exp(-5.4 * squares), np.exp(-1.8 * squares))
        )
        zero_points = mags + 2.5 * np.log10(whole * sky ** (1 / gamma))
        factors, misses, kept = regress(terms[brightest], zero_points[brightest])
        error = math.sqrt(misses) / kept.sum() / max(float(mags[brightest].std()), 1e-3)
        is_sure |= gamma == 1 and factors[-1] > _SURE_SIGMAS * error
        by_light.append(abs(factors[-1]))
        by_shape.append(abs(regress(terms, np.log(core / wide))[0][-1]))
    light_gamma, shape_gamma = _GAMMAS[np.argmin(by_light)], _GAMMAS[np.argmin(by_shape)]
    gamma = (light_gamma + shape_gamma) / 2 if abs(light_gamma - shape_gamma) < _AGREEING else light_gamma
    return round(float(gamma), 2) if is_sure and gamma < _NEARLY_LINEAR else 1.0
