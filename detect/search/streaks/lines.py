"""Finds straight streaks in one frame, against the frames around it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from calibration.saturation import PLATEAU_SHARE
from detect.model.motion import SingleStreak
from kernels.decorators import Array

_BLUR_PX = 1.2
_PX_PER_FACT = 2 * math.sqrt(math.pi) * _BLUR_PX  # along a line through blurred white noise
_SKY_PX, _TILE_PX = 31, 64
_DIRECTIONS, _TAPS_PX = 12, range(-9, 10, 3)
_TAP_SIGMAS = 4  # no tap counts for more, so that a star cannot make a line
_SEED_SIGMAS, _JOIN_SIGMAS = 5.0, 3.0
_STAR_SHARE = 0.3  # a guess at how much of a star's light twinkling and drift leave over
_MIN_SIGMAS = 9.0  # of a whole streak: a guess, far above what plain noise makes
_MIN_LENGTH_PX, _MIN_LENGTH_WIDTHS = 10, 3.5
_MAX_CANDIDATES = 50  # in a frame, the strongest first
_MAX_STREAKS = 4  # more in one frame are trailing stars or rain
_OLD_SHARE = 0.6
_ASIDE_PX = np.arange(-12, 13)


def find_streaks(frame: Array, others: Sequence[Array], ignored: Array, top_counts: float) -> list[SingleStreak]:
    """The first of the other frames is the one just before, if there is one."""
    if ignored.all():
        return []
    background = np.median(np.array(others, np.float32), axis=0)
    light = frame - background
    # Ignored pixels take the usual change, or a flash would draw the mask's edge.
    light = np.where(ignored, 0, light - np.median(light[~ignored][::7]))
    sigmas = _in_sigmas(light, background, ignored)
    lines = _line_scores(np.clip(sigmas, -_TAP_SIGMAS, _TAP_SIGMAS))
    labels, _ = ndimage.label(lines > _JOIN_SIGMAS, np.ones((3, 3)))
    seeds = np.bincount(labels[lines > _SEED_SIGMAS], minlength=1)
    boxes, streaks = ndimage.find_objects(labels), list[SingleStreak]()
    for label in np.argsort(-seeds)[: min(_MAX_CANDIDATES, np.count_nonzero(seeds))]:
        box = boxes[label - 1]
        rows, columns = np.nonzero(labels[box] == label)
        places = columns + box[1].start + 1j * (rows + box[0].start)
        for begin, end, significance in _fitted(places, np.maximum(sigmas[box][rows, columns], 0) ** 2, sigmas):
            streak = SingleStreak(begin, end, significance, 0, 0)
            if _is_new(streak, light, others[0] - background) and not any(_lies_on(streak, each) for each in streaks):
                total = float(_strip(light, begin, end, _ASIDE_PX[8:-8]).sum())
                levels, sky = (_strip(image, begin, end, _ASIDE_PX[8:-8], order=0) for image in (frame, background))
                is_clipped = levels[:, 3:-3].max() >= top_counts
                plateau_px = int(is_clipped * (levels - sky >= PLATEAU_SHARE * (top_counts - sky)).sum())
                streaks.append(streak._replace(sum_counts=total, saturated_px=plateau_px))
    if len(streaks) > _MAX_STREAKS:
        usual_px = np.median([abs(streak.end - streak.begin) for streak in streaks])
        return [streak for streak in streaks if abs(streak.end - streak.begin) > 3 * usual_px]
    return streaks


def _in_sigmas(light: Array, background: Array, ignored: Array) -> Array:
    blurred = ndimage.gaussian_filter(light, _BLUR_PX)
    rough = blurred - ndimage.uniform_filter(blurred, _SKY_PX)
    noise = np.empty_like(rough)
    for top in range(0, len(rough), _TILE_PX):
        for left in range(0, rough.shape[1], _TILE_PX):
            # A tile at the edge reaches back, so that it is never a sliver.
            box = tuple(
                slice(max(min(at, side - _TILE_PX), 0), at + _TILE_PX)
                for at, side in zip((top, left), rough.shape, strict=True)
            )
            values = np.abs(rough[box][~ignored[box]])
            noise[box] = 1.48 * np.median(values) if values.size else np.inf
    # A codec repeats most pixels exactly, so the frame's own spread and the rounding of counts are floors.
    floor = max(float(np.quantile(np.abs(rough[::2, ::2]), 0.9)) / 1.64, 0.15)
    stars = ndimage.gaussian_filter(background, _BLUR_PX) - ndimage.uniform_filter(background, _SKY_PX)
    stars = ndimage.maximum_filter(stars, 3)
    return np.where(ignored, 0, rough / np.hypot(np.maximum(noise, floor), _STAR_SHARE * np.maximum(stars, 0)))


def _line_scores(sigmas: Array) -> Array:
    reach, (height, width) = max(_TAPS_PX), sigmas.shape
    padded, best = np.pad(sigmas.astype(np.float32), reach), np.zeros(sigmas.shape, np.float32)
    for heading in np.exp(1j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS):
        total = np.zeros_like(best)
        for tap in heading * np.array(_TAPS_PX) + reach * (1 + 1j):
            total += padded[round(tap.imag) :, round(tap.real) :][:height, :width]
        np.maximum(best, total, out=best)
    return best / math.sqrt(len(_TAPS_PX) * _PX_PER_FACT / _TAPS_PX.step)


def _fitted(places: Array, weights: Array, sigmas: Array) -> Iterator[tuple[complex, complex, float]]:
    """The ends and significance of the streak through these pixels, if they are one."""
    if not weights.sum():
        return
    middle = complex(np.average(places, weights=weights))
    heading = complex(np.exp(0.5j * np.angle(np.sum(weights * (places - middle) ** 2))))
    along = ((places - middle) / heading).real
    first, last = along.min() - _SKY_PX, along.max() + _SKY_PX
    strip = _strip(sigmas, middle + first * heading, middle + last * heading, _ASIDE_PX)
    ridge = strip[:, len(_ASIDE_PX) // 2]
    # The stretch that stands highest over half of the streak's usual height.
    level = max(np.quantile(ridge[_SKY_PX:-_SKY_PX], 0.6) / 2, 1)
    sums = np.concatenate([[0], np.cumsum(np.minimum(ridge, 3 * level) - level)])
    stop = int((sums - np.minimum.accumulate(sums)).argmax())
    start = int(sums[: stop + 1].argmin())
    if stop - start < _MIN_LENGTH_PX:
        return
    # The lowest quarter along it, which a row of separate stars does not lift. Noise lowers that by 0.67 sigma.
    across = np.quantile(strip[start:stop], 0.25, axis=0) + 0.67
    height = across[len(across) // 2] - max(across[:3].mean(), across[-3:].mean(), 0)  # a cloud's edge is one-sided
    width_px = np.count_nonzero(across > across.max() / 2)
    significance = float(height * math.sqrt((stop - start) / _PX_PER_FACT))
    if significance >= _MIN_SIGMAS and stop - start >= _MIN_LENGTH_WIDTHS * width_px:
        yield complex(middle + (first + start) * heading), complex(middle + (first + stop - 1) * heading), significance


def _strip(image: Array, begin: complex, end: complex, aside_px: Array, order: int = 1) -> Array:
    """[along, across], in steps of a pixel."""
    places = begin + (end - begin) / abs(end - begin) * (np.arange(int(abs(end - begin)) + 1)[:, None] + 1j * aside_px)
    return np.asarray(ndimage.map_coordinates(image, [places.imag, places.real], np.float32, order))


def _is_new(streak: SingleStreak, light: Array, earlier_light: Array) -> bool:
    """A row of drifting stars was there in the frame before, a little to one side."""
    now, before = (_strip(image, streak.begin, streak.end, _ASIDE_PX).mean(axis=0) for image in (light, earlier_light))
    return bool(before.max() - np.median(before) < _OLD_SHARE * (now.max() - np.median(now)))


def _lies_on(streak: SingleStreak, other: SingleStreak) -> bool:
    place = (streak.middle - other.middle) / other.heading
    return abs(place.imag) < 6 and abs(place.real) < abs(other.end - other.begin) / 2 + _MIN_LENGTH_PX
