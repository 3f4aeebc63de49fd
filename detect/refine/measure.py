"""Measures one leg of a track: fits its motion, extends it, and makes a pick of each frame."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from calibration.picks import MeasuredPick
from calibration.psf import HALF_WIDTH_PER_SIGMA
from calibration.saturation import PLATEAU_SHARE, saturation_loss_mag
from detect.model.motion import ACCELERATION, JERK, Motion
from detect.model.settings import DetectionSettings, RefineSettings
from detect.refine.cutout import Cutout
from detect.refine.polish import Fit, StreakModel, lay, own_offsets, polish
from detect.refine.streaks import Streaks
from detect.refine.swarm import Swarm, swarm_draws, swarm_fit
from kernels.decorators import Array

_CLEAR_SNR = 4.0  # a streak this strong is surely lit, and has a position of its own
_WING_SHARE, _WAKE_SHARE, _WAKE_SNR = 0.03, 0.2, 3  # guesses: how far a streak's light shows in the frame beside it
_SAME_SAG_PX = 0.05  # about the error of a bright pick
_SUPPORT = {ACCELERATION: 4.0, JERK: 16.0}  # the fall in chi squared that earns a term its place

OwnOffsets = dict[int, tuple[complex, float, float]]  # by row: the offset, and its errors along and across
_draws = cache(swarm_draws)


@dataclass(frozen=True)
class Measurement:
    picks: list[MeasuredPick]
    power: float  # the sum of the frames' squared SNRs: twice the logarithm of the likelihood ratio
    fitted: bool = True


def aperture_px(psf_sigma_px: float, peak_snr: Array | float) -> Array:
    """Twice the PSF's half width, and wider for a brighter streak, whose wings stand farther above the noise."""
    return np.asarray(2 * HALF_WIDTH_PER_SIGMA * psf_sigma_px * np.sqrt(1 + np.log2(np.maximum(peak_snr, 1)) / 4))


def measure(cutout: Cutout, settings: DetectionSettings, psf_sigma_px: float, period_s: float) -> Measurement:
    """The follower's spots gave the path a first bend. If the picks, which are finer, ask for another, it is redone."""
    measurement = _measure(cutout, settings, psf_sigma_px, period_s)
    own = [pick for pick in measurement.picks if pick.across_error_px]
    places = np.array([complex(pick.measured_x or 0, pick.measured_y or 0) for pick in own])
    bend = cutout.bend.fitted(places, np.array([pick.across_error_px for pick in own]), cutout.great_circle)
    if abs(bend.sag_px - cutout.bend.sag_px) < _SAME_SAG_PX:
        return measurement
    return _measure(replace(cutout, bend=bend), settings, psf_sigma_px, period_s)


def _measure(cutout: Cutout, settings: DetectionSettings, psf_sigma_px: float, period_s: float) -> Measurement:
    fit, reach = Fit(cutout.motion, psf_sigma_px), cutout.half_width_px - 2
    everything = np.arange(len(cutout.seqs))
    rows = np.flatnonzero((cutout.seqs >= cutout.first) & (cutout.seqs < cutout.stop))
    own: OwnOffsets = {}
    for attempt in range(2 if settings.refine.enabled else 0):
        snr = _snr(_model(cutout, fit, everything, reach))
        whole = _whole_frames(rows, snr)
        if not attempt:
            fit = Fit(_swarm(cutout, fit, whole, snr[whole], reach, settings.refine), psf_sigma_px)
        streaks = Streaks.near(cutout, fit.motion, whole, reach, 1)
        fit, model = polish(fit, streaks, psf_sigma_px, *_terms(fit.motion, len(rows), settings.refine))
        snr = _snr(_model(cutout, fit, everything, reach))
        rows = _lit_frames(rows, snr, _in_view(cutout, fit.motion, 0), settings)
        if attempt or np.array_equal(whole, _whole_frames(rows, snr)):
            own = dict(zip(whole.tolist(), zip(*own_offsets(fit, model), strict=True), strict=True))
            break
    measurement = _picks(cutout, fit, rows, own, reach, period_s, psf_sigma_px)
    if not np.isfinite([*fit.motion, measurement.power]).all():
        raise ArithmeticError("the fit diverged")
    return measurement


def _model(cutout: Cutout, fit: Fit, rows: Array, reach_px: float) -> StreakModel:
    streaks = Streaks.near(cutout, fit.motion, rows, reach_px)
    return lay(fit, streaks, lay(fit, streaks), sloping=False)


def _snr(model: StreakModel) -> Array:
    """Of each frame's streak against the sky's noise."""
    streaks = model.streaks
    return np.asarray(model.heights * np.sqrt(streaks.total(model.shape.streak**2 / streaks.sky_variance)))


def _whole_frames(rows: Array, snr: Array) -> Array:
    """A meteor lights only a part of its first and last frames, so their streaks are short and would bias a fit."""
    clear = rows[snr[rows] >= max(_CLEAR_SNR, 0.02 * snr[rows].max())]
    if len(clear) >= 5 and np.median(snr[rows]) >= _CLEAR_SNR:
        return rows[(rows > clear[0]) & (rows < clear[-1])]
    return rows


def _swarm(cutout: Cutout, fit: Fit, rows: Array, snr: Array, reach_px: float, settings: RefineSettings) -> Motion:
    motion, seqs = fit.motion, cutout.seqs[rows]
    weights = np.sqrt(np.clip(snr, max(np.median(snr), 1) / 4, None))
    lever, lead = max((seqs[-1] + 1 - seqs[0]) / 2, 1), max(motion.speed / 6, 1)
    curves = settings.motion != "constant" and len(rows) >= 8 and np.median(snr) >= _CLEAR_SNR
    spread = np.array([0.7, 1 / max(lever * motion.speed, 3), lead, lead / lever, curves * 2 * lead / lever**2, 0])
    motion = motion.about(float(seqs[0] + lever))
    motion = motion if curves else motion._replace(acceleration=0.0)
    for thin, particles, share in ((True, settings.thin_particles, 1), (False, settings.blurred_particles, 0.3)):
        swath = Streaks.near(cutout, motion, rows, reach_px, 2 * lead * share).swath(motion)
        swarm = Swarm(share * spread, _draws(particles), thin)
        motion = motion.nudged(swarm_fit(swath, motion, seqs - motion.time, weights, fit.sigma_px, swarm))
    return motion


def _terms(motion: Motion, picks: int, settings: RefineSettings) -> tuple[int, dict[int, float]]:
    """How many unknowns of the motion are fitted in any case, and what further ones must gain."""
    if settings.motion == "auto":
        needed = {term: gain for term, gain in _SUPPORT.items() if picks >= term + 1}
        return ACCELERATION + bool(motion.acceleration) + bool(motion.jerk), needed
    accelerates = settings.motion != "constant" and picks >= settings.acceleration_min_picks
    jerks = accelerates and settings.motion == "jerk" and picks >= settings.jerk_min_picks
    return ACCELERATION + accelerates + jerks, {}


def _in_view(cutout: Cutout, motion: Motion, margin_px: float) -> Array:
    """For each frame, how many of its streak's two ends lie inside the image."""
    width, height = cutout.size
    ends = cutout.bend.bent(motion.at(cutout.seqs + np.array([[0.0], [1.0]])))
    inside_x = (ends.real >= margin_px - 0.5) & (ends.real <= width - 0.5 - margin_px)
    return np.asarray((inside_x & (ends.imag >= margin_px - 0.5) & (ends.imag <= height - 0.5 - margin_px)).sum(axis=0))


def _lit_frames(rows: Array, snr: Array, ends_in_view: Array, settings: DetectionSettings) -> Array:
    """Drops dark frames from the ends, and adds the whole streaks before and after that can still be seen."""
    first, last, limit = rows[0], rows[-1], settings.refine.extension_min_snr

    def lit(row: int, inner: Array) -> bool:
        # Beside a bright streak, its wake and the wings of its PSF would pass for more meteor.
        beside = inner.max(initial=0)
        return bool(
            snr[row] >= max(limit, _WING_SHARE * beside, min(_WAKE_SHARE * beside, _WAKE_SNR)) and ends_in_view[row]
        )

    while last - first >= settings.min_frames and not lit(first, snr[first + 1 : first + 3]):
        first += 1
    while last - first >= settings.min_frames and not lit(last, snr[last - 2 : last]):
        last -= 1
    while first > 0 and lit(first - 1, snr[first : first + 2]) and ends_in_view[first - 1] == 2:
        first -= 1
    while last + 1 < len(snr) and lit(last + 1, snr[last - 1 : last + 1]) and ends_in_view[last + 1] == 2:
        last += 1
    return np.arange(first, last + 1)


def _sums(cutout: Cutout, fit: Fit, model: StreakModel, rows: Array) -> tuple[Array, Array]:
    """Each frame's light within its aperture, and how many of those pixels are saturated."""
    motion, sky_sigma = fit.motion, math.sqrt(np.median(cutout.variance))
    radii = np.minimum(aperture_px(fit.sigma_px, model.heights / sky_sigma), cutout.half_width_px)
    streaks = Streaks.near(cutout, motion, rows, float(radii.max()))
    local, frame = motion.local(streaks.places), streaks.frame
    nearest = np.clip(
        local.real, motion.distance(streaks.seqs + 0.0)[frame], motion.distance(streaks.seqs + 1.0)[frame]
    )
    inside = np.abs(local - nearest) <= radii[frame]
    clipped = streaks.saturated & inside
    clipped_px = streaks.total(clipped)
    heights = streaks.total(streaks.light * clipped) / np.maximum(clipped_px, 1)
    plateau_px = streaks.total(clipped | (inside & (streaks.light >= PLATEAU_SHARE * heights[frame])))
    return streaks.total(streaks.light * inside), plateau_px * (clipped_px > 0)


def _picks(
    cutout: Cutout, fit: Fit, rows: Array, own: OwnOffsets, reach_px: float, period_s: float, psf_sigma_px: float
) -> Measurement:
    motion, model = fit.motion, _model(cutout, fit, rows, reach_px)
    snr, (sums, saturated_px) = _snr(model), _sums(cutout, fit, model, rows)
    cut, picks = _in_view(cutout, motion, fit.sigma_px) < 2, []
    for index, row in enumerate(rows):
        seq = int(cutout.seqs[row])
        head, length_px = cutout.bend.bent(motion.at(seq + 1)), abs(motion.at(seq + 1) - motion.at(seq))
        measured = along_error = across_error = None
        if row in own and snr[index] >= _CLEAR_SNR and not cut[row]:
            offset, along_error, across_error = own[row]
            measured = head + motion.heading * offset
        pick = MeasuredPick(
            seq=seq,
            time=float(cutout.times[row]) + period_s,
            x=round(head.real, 4),
            y=round(head.imag, 4),
            sum=round(float(sums[index]), 1),
            snr=round(float(snr[index]), 2),
            measured_x=None if measured is None else round(float(measured.real), 4),
            measured_y=None if measured is None else round(float(measured.imag), 4),
            along_error_px=None if along_error is None else round(float(along_error), 4),
            across_error_px=None if across_error is None else round(float(across_error), 4),
            saturated=bool(saturated_px[index]),
            saturation_loss_mag=saturation_loss_mag(int(saturated_px[index]), length_px, psf_sigma_px),
            cut_by_edge=bool(cut[row]),
        )
        picks.append(pick)
    return Measurement(picks, float((np.maximum(snr, 0) ** 2).sum()))
