"""Fits the cued front end's guesses with the matched filter, and weighs each against the flights that were allowed.

The fit is free, so that the cue adds nothing to the measurement. The score is the natural logarithm of how much
likelier the frames are with such a flight than without, by Laplace's approximation.
"""

import math
from typing import NamedTuple

import numpy as np

from calibration.psf import streak_errors_px
from detect.model.motion import Motion
from detect.search.cued.family import FlightFamily
from detect.search.cued.front_end import CuedFrontEnd, Guess
from detect.tracks.matched_filter import Sighting
from detect.tracks.tools import TrackTools
from kernels.decorators import Array

NO_SCORE = -30.0
_CURVE_SHIFTS, _CURVE_STRETCHES = (-0.45, 0.0, 0.45), (0.75, 1.0, 1.35)  # the other site's light curve is noisy too
_LEAD_SIGMA = 2.0  # no frame counts for more than the third best and this
_KEPT_SHARE = 0.2  # of the peak, in the frames of a sighting
_LEAST_SIGMA = 2.0
_MODEL_ERROR_PX = 0.15  # of a straight and steady fit


class CuedSighting(NamedTuple):
    score: float
    sighting: Sighting | None


def best_sighting(
    family: FlightFamily, shift_s: float, front_end: CuedFrontEnd, tools: TrackTools, min_frames: int
) -> CuedSighting | None:
    """Of the cue as if it came `shift_s` later. None if the frames of that time are not at hand."""
    if (guesses := front_end.guesses(family, shift_s, min_frames)) is None:
        return None
    fits = [_fitted(family, guess, shift_s, front_end, tools, min_frames) for guess in guesses]
    score, sighting = max(fits, key=lambda fit: fit.score)
    if sighting is None:
        return CuedSighting(NO_SCORE, None)
    raw = sighting.significance
    worth = tools.matcher.worth(raw, sighting.motion, sighting.first, sighting.stop, float(np.median(sighting.heights)))
    return CuedSighting(max(score - (raw**2 - max(worth, 0) ** 2) / 2, NO_SCORE), sighting)


def _fitted(
    family: FlightFamily, guess: Guess, shift_s: float, front_end: CuedFrontEnd, tools: TrackTools, min_frames: int
) -> CuedSighting:
    matcher, period_s, nothing = tools.matcher, tools.optics.period_s, CuedSighting(NO_SCORE, None)
    seqs, times = front_end.lit_frames(family, guess.late_s)
    first, stop, middles = int(seqs[0]), int(seqs[-1]) + 1, times + period_s / 2
    if (motion := _motion_of(family, guess, middles, first, tools)) is None:
        return nothing
    motion = matcher.tuned(motion, first, family.light(middles))
    snr, norms, fits = matcher.scores(motion, first, stop)
    snr = np.where(fits, snr, np.minimum(snr, 0))
    significance, weights = _over_light_curves(family, middles, snr, norms)
    kept = np.flatnonzero(weights >= _KEPT_SHARE * weights.max())
    if significance < _LEAST_SIGMA or kept[-1] + 1 - kept[0] < min_frames:
        return nothing
    shares = weights**2 / (weights @ weights)
    middle = float(shares @ (seqs + 0.5))
    anchors = middle + math.sqrt(shares @ (seqs + 0.5 - middle) ** 2 + 1 / 12) * np.array([-1, 1])
    anchor_times = times[0] + guess.late_s - shift_s + (anchors - first) * period_s
    psf_px = tools.optics.psf.sigma_px(motion.place)
    fitness = _log_fitness(family, guess, anchor_times, motion.at(anchors), motion, psf_px, significance)
    span = slice(kept[0], kept[-1] + 1)
    heights = snr[span] / np.maximum(norms[span], 1)
    sighting = Sighting(
        motion, first + int(span.start), first + int(span.stop), "cued", significance, snr[span], heights
    )
    return CuedSighting(significance**2 / 2 + fitness, sighting)


def _motion_of(family: FlightFamily, guess: Guess, middles: Array, first: int, tools: TrackTools) -> Motion | None:
    """Through the frames in which the flight is in the picture. They begin with `first`."""
    heads, knots = family.heads(middles), guess.knot + guess.slope * family.travelled(middles)
    below, rows = np.clip(np.floor(knots), 0, heads.shape[1] - 2).astype(int), np.arange(len(middles))
    places = heads[rows, below] + (heads[rows, below + 1] - heads[rows, below]) * (knots - below)
    seen = (abs(places.real / tools.history.width - 0.5) < 0.5) & (abs(places.imag / tools.history.height - 0.5) < 0.5)
    if seen.sum() < 3:
        return None
    light, frames = family.light(middles)[seen], rows[seen] + first + 0.5
    time = float(light @ frames / light.sum())
    design = np.vander(frames - time, 3, increasing=True) * light[:, None]
    place, velocity, half_acceleration = np.linalg.lstsq(design, places[seen] * light)[0]
    motion = Motion.linear(place, velocity, time)
    motion = motion._replace(acceleration=float(2 * (half_acceleration / motion.heading).real))
    is_forwards = min(motion.about(first).speed, motion.about(first + len(middles)).speed) > 0
    return motion if is_forwards and tools.matcher.moves(motion, seen.sum(), 0) else None


def _over_light_curves(family: FlightFamily, middles: Array, snr: Array, norms: Array) -> tuple[float, Array]:
    """The significance, from the mean likelihood of curves like the cue's, and each frame's weight in the best."""
    since = middles - family.middle_time - family.sigma_s * np.array(_CURVE_SHIFTS)[:, None]
    curves = family.light(family.middle_time + since / np.array(_CURVE_STRETCHES)[:, None, None]).reshape(-1, len(snr))
    weights = curves * norms
    capped = np.minimum(snr, max(np.sort(snr)[-3], 0) + _LEAD_SIGMA)
    powers = np.maximum(weights @ capped, 0) ** 2 / np.maximum((weights**2).sum(axis=1), 1e-9)
    best = powers.max()
    return math.sqrt(max(best + 2 * math.log(np.exp((powers - best) / 2).mean()), 0)), weights[powers.argmax()]


def _log_fitness(
    family: FlightFamily, guess: Guess, times: Array, places: Array, motion: Motion, psf_px: float, significance: float
) -> float:
    """The chance that a flight of the family lies within the fit's own errors of these two places."""
    flights, travelled = family.flights, family.travelled(times)
    knots = guess.knot + guess.slope * travelled
    for _ in range(2):
        if located := family.located(times, knots):
            knots = knots + ((places - located[0]) / located[1]).real
    located, later = family.located(times, knots), family.located(times + 1e-3, knots)
    if not (located and later) or travelled[1] <= travelled[0]:
        return 2 * NO_SCORE
    (on_line, per_knot), (ahead, _) = located, later
    ways = per_knot / abs(per_knot)
    aside_px, aside_px_per_s = ((places - on_line) / ways).imag, ((ahead - on_line) / ways).imag / 1e-3

    along_px, across_px = streak_errors_px(psf_px, motion.speed, significance / math.sqrt(2))
    turns = motion.heading / ways
    told = (flights.error_px**2 + (flights.timing_error_s * aside_px_per_s) ** 2) * (1 + travelled**2) / 2
    own = (along_px * turns.imag) ** 2 + (across_px * turns.real) ** 2 + _MODEL_ERROR_PX**2
    covariance = np.diag(own + told) + flights.plate_error_px**2
    covariance += flights.clock_error_s**2 * np.outer(aside_px_per_s, aside_px_per_s)
    # Tails longer than a Gaussian's, since a faint track's errors have them.
    log_aside = -5 * math.log1p(aside_px @ np.linalg.solve(covariance, aside_px) / 8)
    log_aside -= math.log(2 * math.pi * math.sqrt(np.linalg.det(covariance)))
    slope = float(np.diff(knots)[0] / np.diff(travelled)[0])
    log_depths = family.log_density(knots[0] - slope * travelled[0], slope)
    log_depths -= math.log(np.diff(travelled)[0] * abs(per_knot).prod())
    return float(log_aside + log_depths + 2 * math.log(2 * math.pi * along_px * across_px))
