"""Where a bright object is in one frame, and how wide: a fireball blooms, and an insect is out of focus."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibration.saturation import PLATEAU_SHARE
from detect.background.model import Background
from detect.model.claims import FREE
from detect.model.counts_ring import SATURATED, CountsRing, count_at
from detect.model.history import COUNTS_FRAMES, History
from detect.model.motion import ACROSS, AHEAD, Motion
from detect.tracks.matching import Corridor, Scoring, gather
from detect.tracks.template import Swath, columns_within, padded, rows_within, template_sums
from kernels.allocation import new_zeros
from kernels.arrays import F32_2D, U8_2D
from kernels.decorators import Array, clip, f32, inlined, kernel
from kernels.float_lanes import FLOATS, lane_sum, take, zeros

SPOT_SNR = 7.0  # from here on, one frame gives a place to half a PSF and a width to a quarter
_MIN_SIGMA_PX, _MAX_SIGMA_PX = 0.5, 24.0
_REACH_SIGMAS, _APERTURE_SIGMAS = 2.5, 3.3
_WIDENING = 1.6  # the most that one look can widen a spot, as its pixels were gathered for the width before
_ROUNDS = 14
_HOPELESS_SNR = 0.7 * SPOT_SNR  # a guess: a wider look would not lift it far enough
_SURE_SNR, _MAX_TAIL_SHARE = 10.0, 1.2  # the flickers of stars and lamps stay below the first once they are damped
SHAPE_ERROR = 0.1  # of a spot's width: a wake, a fragment or a clipped head moves its centre so far


class Spot(NamedTuple):
    """The middle of frame `seq`'s streak. `height` is its peak in sigma, with the square root of whitening undone."""

    seq: int
    place: complex
    sigma_px: float
    snr: float
    height: float

    @property
    def error_px(self) -> float:
        return self.sigma_px * math.hypot(1.5 / self.snr, SHAPE_ERROR)


class Light(NamedTuple):
    counts: float
    saturated_px: int

    @property
    def saturated(self) -> bool:
        return self.saturated_px > 0


class SpotLocator:
    def __init__(self, history: History, background: Background, sign: float = 1.0) -> None:
        self._history, self._background, self._rings = history, background, history.frames._replace(sign=sign)

    @property
    def sure_snr(self) -> float:
        """Noise makes no row of spots this strong. A codec that renews the sky in blotches gives it a long tail."""
        return _SURE_SNR * (1 + min(max(self._background.streak_noise.excess_kurtosis, 0) / 2, _MAX_TAIL_SHARE))

    def locate(self, motion: Motion, seq: int, sigma_px: float, me: int = FREE) -> Spot | None:
        """The spot near the motion's streak, if there is a clear one. `sigma_px` is a first guess."""
        scoring = Scoring(self._rings, me, self._background.maps, float(sigma_px), 1.0)
        place, sigma_px, snr, height = _locate(scoring, motion.about(seq + 0.5), seq, self._background.skew())
        return Spot(seq, place, sigma_px, snr, height) if snr >= SPOT_SNR else None

    def height_at(self, spot: Spot, velocity: complex, seq: int) -> float:
        """The height that a spot's own shape finds at its place in another frame."""
        streak = Motion.linear(spot.place, velocity, seq + 0.5)
        streak = streak._replace(speed=max(streak.speed, 0.5 * spot.sigma_px))
        frames, reach_px = self._rings, 1.5 + (_REACH_SIGMAS + 0.5) * spot.sigma_px
        swath = gather(frames, FREE, streak, Corridor(seq, seq + 1, reach_px), self._background.maps)
        return float(_best_spot(swath, streak, spot.sigma_px, 0.0, 0j, self._background.skew())[3])

    def light(self, motion: Motion, seq: int, sigma_px: float) -> Light:
        """Over the background's mean, which does not learn from a track's pixels."""
        history, slot, motion = self._history, seq % COUNTS_FRAMES, motion.about(seq + 0.5)
        motion = motion._replace(place=motion.place + history.shifts[slot])
        images = (history.counts, slot), self._background.maps.mean, history.mask
        counts, saturated_px = _add_up(
            *images, motion, _APERTURE_SIGMAS * sigma_px, float(self._background.saturation_counts)
        )
        return Light(self._rings.sign * counts, saturated_px)


def line_through(spots: Sequence[Spot]) -> Motion:
    """Of two spots or more."""
    time, place = sum(spot.seq + 0.5 for spot in spots) / len(spots), sum(spot.place for spot in spots) / len(spots)
    moment = sum((spot.seq + 0.5 - time) * (spot.place - place) for spot in spots)
    return Motion.linear(place, moment / sum((spot.seq + 0.5 - time) ** 2 for spot in spots), time)


@inlined
def _fit(pixels: Swath, level: float, motion: Motion, change: Array, sigma: float) -> tuple[float, float]:
    """The score and height of a template on a level of its own, which takes up a halo or a cloud."""
    product, squares, total = template_sums(pixels, motion, change, sigma)
    power, product = max(squares - total * total / pixels.starts[-1], 1e-4), product - total * level
    return product / math.sqrt(power), product / power


@inlined
def _mean_value(pixels: Swath) -> float:
    total = zeros()
    for at in range(0, len(pixels.value), FLOATS):
        total = total + take(pixels.value, at)
    return float(lane_sum(total) / max(pixels.starts[-1], 1))


@kernel
def _best_spot(
    swath: Swath, motion: Motion, sigma: float, widest: float, limits: complex, skew: float
) -> tuple[complex, float, float, float]:
    """The offset as along + i across, the width, SNR and height that fit one frame best, by a compass search.

    With `widest` 0 there is no search.
    """
    if len(swath.value) < 9:
        return 0j, sigma, 0.0, 0.0
    white, linear, change, count = padded(swath), padded(swath), new_zeros(6, np.float64), len(swath.value)
    for i in range(count):
        linear.value[i] += f32(skew / 4) * max(swath.value[i], f32(0)) ** 2
    level, size = _mean_value(linear), 1.0
    best, _ = _fit(linear, level, motion, change, sigma)
    for _ in range(_ROUNDS if widest else 0):
        moved = False
        for move in range(6):
            across, along, width, step = change[ACROSS], change[AHEAD], sigma, size * (1 - 2 * (move % 2))
            if move < 2:
                change[ACROSS] = clip(across + 0.6 * step * sigma, -limits.imag, limits.imag)
            elif move < 4:
                change[AHEAD] = clip(along + step * max(0.6 * sigma, motion.speed / 6), -limits.real, limits.real)
            else:
                width = clip(sigma * 1.3**step, _MIN_SIGMA_PX, widest)
            score, _ = _fit(linear, level, motion, change, width)
            if score > best:
                best, sigma, moved = score, width, True
            else:
                change[ACROSS], change[AHEAD] = across, along
        if not moved:
            size /= 2
            if size < 0.1:
                break
    snr, _ = _fit(white, _mean_value(white), motion, change, sigma)
    _, height = _fit(linear, level, motion, change, sigma)
    return complex(change[AHEAD], change[ACROSS]), sigma, snr, height * math.erf(motion.speed / sigma / math.sqrt(8))


@kernel
def _locate(scoring: Scoring, motion: Motion, seq: int, skew: float) -> tuple[complex, float, float, float]:
    """The place, width, SNR and height. It looks again, and wider, for as long as the spot fills its look."""
    place, sigma_px, snr, height = motion.place, scoring.psf_sigma, 0.0, 0.0
    for _ in range(8):
        # The template of what hardly moves would be all rounding.
        streak = Motion(place, motion.heading, motion.time, max(motion.speed, 0.5 * sigma_px), 0.0, 0.0, 0j)
        aside_px, along_px = 1.5 + 0.5 * sigma_px + 0.1 * motion.speed, 1.5 + 0.5 * sigma_px + 0.4 * motion.speed
        corridor = Corridor(seq, seq + 1, _REACH_SIGMAS * sigma_px + aside_px, along_px - aside_px, 0)
        swath = gather(scoring.frames, scoring.me, streak, corridor, scoring.maps)
        widest_px = min(_WIDENING * sigma_px, _MAX_SIGMA_PX)
        offset, sigma_px, snr, height = _best_spot(
            swath, streak, sigma_px, widest_px, complex(along_px, aside_px), skew
        )
        place += motion.heading * offset
        if snr < _HOPELESS_SNR or sigma_px < 0.95 * widest_px or widest_px == _MAX_SIGMA_PX:
            break
    return place, sigma_px, snr, height


@kernel
def _add_up(
    counts: tuple[CountsRing, int], mean: F32_2D, mask: U8_2D, motion: Motion, radius: float, saturation: float
) -> tuple[float, int]:
    height, width = mean.shape
    total, saturated, plateau_px, half = 0.0, False, 0, motion.speed / 2
    top, bottom = rows_within(motion, -half - radius, half + radius, radius, height)
    for y in range(top, bottom):
        left, right = columns_within(motion, y, -half - radius, half + radius, radius, width)
        for x in range(left, right):
            local = (complex(x, y) - motion.place) * motion.heading.conjugate()
            if max(abs(local.real) - half, 0.0) ** 2 + local.imag**2 <= radius**2 and mask[y, x] == FREE:
                count = count_at(counts[0], counts[1], y, x)
                total += min(count, max(saturation, mean[y, x])) - mean[y, x]
                saturated |= count == SATURATED
                plateau_px += count - mean[y, x] >= PLATEAU_SHARE * (saturation - mean[y, x])
    return total, plateau_px * saturated
