"""Picks from the follower's own steps, for what a streak's model does not fit: the slow, the broad and the bloomed."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from calibration.picks import MeasuredPick
from calibration.psf import PsfMap
from detect.model.motion import Motion
from detect.model.optics import Optics
from detect.refine.bend import Bend
from detect.tracks.spots import SHAPE_ERROR
from detect.tracks.step import Step
from kernels.decorators import Array

_PICKS_PER_TERM, _MAX_ALONG_TERMS = 6, 5
_OUTLIER_SIGMA = 2.5


def traced_picks(steps: Sequence[Step], period_s: float, psf: PsfMap) -> list[MeasuredPick]:
    heads, size = np.array([step.head for step in steps]), psf.size
    velocities = np.gradient(heads) if len(steps) > 1 else np.zeros(1)
    velocities = np.convolve(np.pad(velocities, 3, "edge"), np.ones(7) / 7, "valid")
    picks = []
    for step, velocity in zip(steps, velocities.tolist(), strict=True):
        if step.light is None:  # the frame never came
            continue
        head, spot = step.head, step.spot
        inside_px = min(head.real, head.imag, size[0] - 1 - head.real, size[1] - 1 - head.imag)
        pick = MeasuredPick(
            *(step.seq, step.time + period_s, head.real, head.imag),
            sum=round(step.light.counts, 1),
            snr=round(step.snr, 2),
            saturated=step.light.saturated,
            saturation_loss_mag=step.saturation_loss_mag(psf.sigma_px(head)),
            cut_by_edge=inside_px < (2 * spot.sigma_px if spot else 1),
        )
        if spot and not pick.cut_by_edge:
            own, error_px = spot.place + velocity / 2, spot.error_px
            pick = replace(pick, measured_x=round(own.real, 4), measured_y=round(own.imag, 4))
            along_px = math.hypot(error_px, abs(velocity) * SHAPE_ERROR)
            pick = replace(pick, along_error_px=round(along_px, 4), across_error_px=round(error_px, 4))
        picks.append(pick)
    return picks


def streak_picks(steps: Sequence[Step], period_s: float, psf_sigma_px: float) -> list[MeasuredPick]:
    """The first is the tail at the start of the first frame, so that even one streak has two."""
    first = steps[0]
    picks = [MeasuredPick(first.seq - 1, first.time, first.tail.real, first.tail.imag)]
    for step in steps:
        pick = MeasuredPick(step.seq, step.time + period_s, step.head.real, step.head.imag, snr=round(step.snr, 2))
        pick = replace(pick, saturation_loss_mag=step.saturation_loss_mag(psf_sigma_px))
        picks += [replace(pick, sum=round(step.light.counts, 1), saturated=step.light.saturated)] if step.light else []
    return picks


def on_smooth_path(picks: Sequence[MeasuredPick], optics: Optics) -> list[MeasuredPick]:
    """With `x` and `y` on one gentle curve, along which they never go back."""
    seqs = np.array([pick.seq for pick in picks], float)
    places = np.array([complex(pick.measured_x or pick.x, pick.measured_y or pick.y) for pick in picks])
    errors_px = np.array([max(pick.across_error_px or 1.5, 0.1) for pick in picks])
    line = Motion.linear(places.mean(), places[-1] - places[0], 0)
    bend = Bend(line, 0).fitted(places, errors_px, optics.great_circle_bend(places[0], places[-1]))
    local = (bend.straightened(places) - line.place) / line.heading
    terms = min(2 + len(picks) // (2 * _PICKS_PER_TERM), _MAX_ALONG_TERMS)
    along = np.maximum.accumulate(_curve(seqs, local.real, errors_px, terms)(seqs))
    across = _curve(local.real, local.imag, errors_px, 2)(along)
    heads = bend.bent(line.place + line.heading * (along + 1j * across)).round(4).tolist()
    return [replace(pick, x=head.real, y=head.imag) for pick, head in zip(picks, heads, strict=True)]


def _curve(at: Array, values: Array, errors: Array, terms: int) -> Polynomial:
    """A polynomial by least squares, with little say for outliers."""
    weights = 1 / errors
    for _ in range(3):
        curve, _ = Polynomial.fit(at, values, terms - 1, w=weights, full=True)
        misses = np.abs(curve(at) - values) / errors
        weights = 1 / (errors * np.maximum(misses / (_OUTLIER_SIGMA * max(1.48 * np.median(misses), 1)), 1))
    return curve
