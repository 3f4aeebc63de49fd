"""Stars twinkle in all their pixels at once, so to a matched filter they are noisier than each pixel shows.

It is measured by brightness, since many faint points of light are scenery or flaws of the sensor, and do not twinkle.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibration.noise import Noise
from detect.model.sky_maps import SkyMaps
from kernels.allocation import new_array, new_zeros
from kernels.crew import Band
from kernels.decorators import Array, clip, f32, kernel

MIN_TWINKLING = 0.05  # taken even in still air, as stars also drift and dim behind haze
_FAINT_SIGMA, _MIDDLE_SIGMA, _BRIGHT_SIGMA = 2.0, 6.0, 15.0  # of a star's peak, at which each class begins
_SURE_BRIGHT_SIGMA = 30.0  # from here on twinkling outweighs any error in the shot noise
_MIN_STARS, _MAX_STARS, _MAX_PIXELS = 20, 1000, 4000
# A star varies in step over the pixels that a streak's filter crosses, which multiplies that part of its variance.
_STAR_PIXELS, _STAR_REACH_PX = 10.0, 5
_PEAK_REACH_PX = 2


class Twinkling(NamedTuple):
    """The sigma of a star's light over its mean."""

    faint: float = MIN_TWINKLING
    middle: float = MIN_TWINKLING
    bright: float = MIN_TWINKLING


def measure_twinkling(frames: Sequence[Array], mean: Array, noise: Noise) -> Twinkling:
    inner, sigma, reach = np.s_[_STAR_REACH_PX:-_STAR_REACH_PX], noise.variance**0.5, 2 * _STAR_REACH_PX
    floor = np.minimum(
        np.minimum(mean[:-reach, inner], mean[reach:, inner]), np.minimum(mean[inner, :-reach], mean[inner, reach:])
    )
    starlight = np.pad(mean[inner, inner] - floor, _STAR_REACH_PX).ravel()
    sure = np.flatnonzero(starlight > _SURE_BRIGHT_SIGMA * sigma)
    if len(sure) < _MIN_STARS:
        return Twinkling()
    sure = sure[:: len(sure) // _MAX_PIXELS + 1]
    variance = np.array([frame.ravel()[sure] for frame in frames], np.float32).var(axis=0, ddof=1)
    beyond = variance - noise.variance - noise.variance_per_count * starlight[sure]
    bright = max(float(np.percentile(beyond / starlight[sure] ** 2, 75)), MIN_TWINKLING**2) ** 0.5
    steps = np.array([-mean.shape[1], -1, 1, mean.shape[1]])
    lit = np.flatnonzero(starlight > _FAINT_SIGMA * sigma)
    peaks = lit[starlight[lit] > starlight[lit[:, None] + steps].max(axis=1)]
    shares = []
    for low, high in ((_FAINT_SIGMA, _MIDDLE_SIGMA), (_MIDDLE_SIGMA, _BRIGHT_SIGMA)):
        stars = peaks[(starlight[peaks] >= low * sigma) & (starlight[peaks] < high * sigma)]
        stars = stars[:: len(stars) // _MAX_STARS + 1]
        share = _shared_change(frames, stars, steps, starlight) if len(stars) >= _MIN_STARS else bright
        shares.append(min(max(share, MIN_TWINKLING), bright))
    return Twinkling(shares[0], shares[1], bright)


def _shared_change(frames: Sequence[Array], stars: Array, steps: Array, starlight: Array) -> float:
    """From how a star's peak varies together with its four neighbours, which shot noise does not make it do."""
    around = stars[:, None] + np.r_[0, steps]
    counts = np.array([frame.ravel()[around] for frame in frames], np.float32)
    counts -= counts.mean(axis=0)
    shared = (counts[..., 0] * counts[..., 1:].sum(axis=2)).mean(axis=0)
    shares = shared / np.maximum(starlight[stars] * starlight[around[:, 1:]].sum(axis=1), starlight[stars] ** 2)
    return max(float(np.clip(shares, *np.percentile(shares, [1, 99])).mean()), 0.0) ** 0.5


@kernel
def find_twinkle(maps: SkyMaps, twinkling: Twinkling, sky_sigma: float, band: Band) -> None:
    """Fills these rows of the map by which stars are damped."""
    mean, _, variance, twinkle = maps
    height, width = mean.shape
    floor, highest, reach = new_array(width, f32), new_zeros(width + 2 * _PEAK_REACH_PX, f32), _STAR_REACH_PX
    faint, middle, bright, per_sigma = f32(twinkling[0]), f32(twinkling[1]), f32(twinkling[2]), f32(1 / sky_sigma)
    for y in range(band[0], band[1]):
        here, above, below = mean[y], mean[max(y - reach, 0)], mean[min(y + reach, height - 1)]
        for x in range(width):
            floor[x] = min(above[x], below[x])
        left, right, column = floor[reach:], here[reach:], highest[_PEAK_REACH_PX:]
        for x in range(width - reach):
            left[x] = min(left[x], here[x])
        for x in range(width - reach):
            floor[x] = min(floor[x], right[x])
        highest[:] = 0
        for row in range(max(y - _PEAK_REACH_PX, 0), min(y + _PEAK_REACH_PX + 1, height)):
            for x in range(width):
                column[x] = max(column[x], mean[row, x])
        for x in range(width):
            peak = max(max(max(highest[x], highest[x + 1]), max(highest[x + 3], highest[x + 4])), highest[x + 2])
            peak = (peak - floor[x]) * per_sigma
            share = faint + (middle - faint) * clip(peak - f32(_MIDDLE_SIGMA - 0.5), f32(0), f32(1))
            share += (bright - middle) * clip(peak - f32(_BRIGHT_SIGMA - 0.5), f32(0), f32(1))
            shared = f32(_STAR_PIXELS) * min((share * max(here[x] - floor[x], f32(0))) ** 2 / variance[y, x], f32(1))
            twinkle[y, x] = np.int32(f32(256) - f32(256) / np.sqrt(f32(1) + shared))
