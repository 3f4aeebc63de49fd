"""What a finished track looked like, in the numbers that tell a meteor from other things."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

import numpy as np

from calibration.picks import MeasuredPick
from detect.model.optics import Optics
from detect.tracks.spots import Spot
from kernels.decorators import Array

# Each value is a guess, tried on simulated traffic and a few real clips.
_FLASH_RATIO = 1.7  # of a strobe's SNR over that of the frames around it
_FLASH_REACH = 3
_MIN_SPOTS, _MIN_WANDER_SPOTS, _MIN_BEAT_SPOTS = 4, 8, 10
_FOCUS_HEIGHT_SIGMA = 40.0  # a brighter meteor looks wide through the sensor's own response
_EDGE_PX = 4
_TIGHTEST_BEND = 0.25  # of the frame's shorter side, as a radius; a fisheye's horizon has twice that
_MIN_BEAT_DEPTH, _MIN_BEAT_SHARE, _MIN_BEATS = 0.12, 0.55, 2.5
_BEAT_CHANCE = 0.01
_GLINT_RATIO, _FAINT_END_SHARE = 2.5, 0.45  # of a peak over the dip beside it, and of an end under the peak
_PLATE_ERROR, _LENS_ERROR = 0.002, 0.008  # shares of a path's length, by which it strays with a plate and without


@dataclass(frozen=True, kw_only=True)
class Traits:
    middle: complex
    heading: complex
    duration_s: float
    path_px: float
    speed_px_per_frame: float
    ends_at_edge: int  # of its two ends
    light_ratio: float  # of its bright frames over its faint ones
    faint_ends: int  # of its two ends, those far fainter than its peak
    glints: int  # separate peaks, with the light well down between them
    flashes: int  # peaks of a frame or two
    width_psfs: float  # where it is thinnest; 1 if it is too faint to tell
    wander_px: float  # rms, off the path that a meteor could take, beyond its errors and the lens's
    beat_hz: float | None  # of a regular flicker


def traits_of(picks: Sequence[MeasuredPick], spots: Sequence[Spot], optics: Optics) -> Traits:
    places, frames = np.array([complex(pick.x, pick.y) for pick in picks]), picks[-1].seq - picks[0].seq
    chord, (width, height) = complex(places[-1] - places[0]), optics.psf.size
    speed = abs(chord) / frames
    margin_px = _EDGE_PX + 1.5 * speed + (2 * median(spot.sigma_px for spot in spots) if spots else 0)
    ends = (min(end.real, end.imag, width - 1 - end.real, height - 1 - end.imag) for end in places[[0, -1]])
    light = _light_curve(picks)
    low, high = np.percentile(light, [15, 95])
    return Traits(
        middle=complex(places[len(places) // 2]),
        heading=chord / abs(chord) if chord else 1,
        # The median, because a clock step is no long flight.
        duration_s=frames * median((b.time - a.time) / (b.seq - a.seq) for a, b in pairwise(picks)),
        path_px=abs(chord) + speed,
        speed_px_per_frame=speed,
        ends_at_edge=sum(bool(inside_px < margin_px) for inside_px in ends),
        light_ratio=float(high / low),
        faint_ends=int((light[[0, -1]] < _FAINT_END_SHARE * light.max()).sum()),
        glints=_glints(light),
        flashes=_flashes([pick.snr or 0 for pick in picks]),
        width_psfs=_width_psfs(spots, optics),
        wander_px=_wander_px(spots, optics),
        beat_hz=_beat_hz(spots, optics.period_s),
    )


def _light_curve(picks: Sequence[MeasuredPick]) -> Array:
    """Smoothed, in sigma. A bright head clips and blooms, so there its sum tells more than its SNR."""
    snr, sums = np.array([(pick.snr or 0, pick.sum or 0) for pick in picks]).T
    clear = (snr > 10) & (sums > 0)
    if clear.any():
        by_sums = sums / np.percentile(sums[clear] / snr[clear], 20)
        snr = np.where(by_sums > 10, np.maximum(snr, by_sums), snr)
    reach = min(len(picks) // 8, 2)
    return np.maximum(
        np.median(np.lib.stride_tricks.sliding_window_view(np.pad(snr, reach, "edge"), 2 * reach + 1), 1), 2
    )


def _glints(light: Array) -> int:
    count, rising, extreme = 1, True, light[0]
    for value in light:
        if (value > extreme) == rising:
            extreme = value
        elif max(value / extreme, extreme / value) > _GLINT_RATIO:
            count, rising, extreme = count + (not rising), not rising, value
    return count


def _flashes(snr: list[float]) -> int:
    """A tumbling satellite brightens more slowly."""
    usual, reach = max(median(snr), 4), _FLASH_REACH
    return sum(
        snr[i] > _FLASH_RATIO * max(snr[i - reach], snr[i + reach], usual) and snr[i - 1] < snr[i] >= snr[i + 1]
        for i in range(reach, len(snr) - reach)
    )


def _width_psfs(spots: Sequence[Spot], optics: Optics) -> float:
    widths = [spot.sigma_px / optics.psf.sigma_px(spot.place) for spot in spots if spot.height < _FOCUS_HEIGHT_SIGMA]
    return float(np.percentile(widths, 25)) if len(widths) >= max(_MIN_SPOTS, len(spots) / 4) else 1.0


def _wander_px(spots: Sequence[Spot], optics: Optics) -> float:
    places, errors_px = np.array([spot.place for spot in spots]), np.array([spot.error_px for spot in spots])
    if len(spots) < _MIN_WANDER_SPOTS or (length_px := abs(places[-1] - places[0])) < 1:
        return 0.0
    local = (places - places.mean()) * length_px / (places[-1] - places[0])
    bend, lens_error = optics.great_circle_bend(places[0], places[-1]), _PLATE_ERROR
    if bend is None:
        most = 0.5 / (_TIGHTEST_BEND * min(optics.psf.size))
        bend = np.clip(np.linalg.lstsq(np.vander(local.real, 3), local.imag)[0][0], -most, most)
        lens_error = _LENS_ERROR
    design, across = np.vander(local.real, 2), local.imag - bend * local.real**2
    misses = across - design @ np.linalg.lstsq(design / errors_px[:, None], across / errors_px)[0]
    # A codec moves spots more than their SNR says, but at random from frame to frame; a flier swerves smoothly.
    errors_px = np.maximum(errors_px, 1.48 * np.median(np.abs(np.diff(misses, 3))) / 20**0.5)
    return max(1.48 * float(np.median(np.abs(misses) - 2 * errors_px)) - lens_error * length_px, 0.0)


def _beat_hz(spots: Sequence[Spot], period_s: float) -> float | None:
    if len(spots) < _MIN_BEAT_SPOTS:
        return None
    seqs, light = np.array(
        [(spot.seq - spots[0].seq, math.log(max(spot.height * spot.sigma_px, 1e-3))) for spot in spots[1:-1]]
    ).T
    light -= np.polynomial.Polynomial.fit(seqs, light, 2)(seqs)
    cycles = np.linspace(min(_MIN_BEATS / seqs[-1], 0.5), 0.5, 128)  # a frame
    depths = 2 * np.abs(np.exp(-2j * np.pi * np.outer(cycles, seqs)) @ light) / len(seqs)
    share = min(depths.max() ** 2 / 2 / (light.var() + 1e-9), 1)
    chance = len(seqs) * (1 - share) ** ((len(seqs) - 5) / 2)  # Fisher's test: that noise has so strong a period
    regular = depths.max() > _MIN_BEAT_DEPTH and share > _MIN_BEAT_SHARE and chance < _BEAT_CHANCE
    return float(cycles[depths.argmax()] / period_s) if regular else None
