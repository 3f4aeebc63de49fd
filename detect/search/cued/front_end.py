"""Guesses which of a cue's flights the frames hold."""

import math
from typing import NamedTuple

import numpy as np

from detect.model.history import COUNTS_FRAMES, RECENT_FRAMES, History, round_up
from detect.model.optics import Optics
from detect.search.blind.smooth import SearchFrame, psf_taps, smooth
from detect.search.cued.family import LIT_SHARE, FlightFamily
from detect.search.cued.scan import Family, Smoothed, scan, unscanned
from kernels.decorators import Array, f32
from kernels.lanes import LANES

MAX_FRAMES = 32  # the brightest of a longer flight; the rest of the history is for controls
MAX_LATE_S = 0.13  # how far a doubtful clock is searched, each way
_STEP_PSFS = 1.1  # between the depths that are tried
_TIME_STEP_FRAMES, _TIME_SIGMAS = 0.4, 2.2
_GUESSES, _RIVAL_MERIT, _APART_STEPS = 3, 3.5, 4


class Guess(NamedTuple):
    """A flight that is `late_s` behind the cue's times."""

    merit: float
    knot: float
    slope: float
    late_s: float


class CuedFrontEnd:
    def __init__(self, history: History, optics: Optics) -> None:
        self._history, self._optics = history, optics
        self._lingering = np.zeros((history.height, round_up(history.width, LANES)), np.int16)

    def restart(self) -> None:
        self._lingering[:] = 0

    def take_frame(self) -> None:
        history, slot = self._history, self._history.newest % RECENT_FRAMES
        out = SearchFrame(history.search[0][slot], history.search[1][slot], history.pad, self._lingering)
        taps = psf_taps(self._optics.psf.usual_sigma_px)
        smooth(history.newest_white, history.newest_owner, taps, out, (0, history.height))

    def lit_frames(self, family: FlightFamily, late_s: float) -> tuple[Array, Array]:
        """The recent frames in which it would shine, and when each began by the cue's times."""
        history, period_s = self._history, self._optics.period_s
        seqs = np.arange(history.oldest_recent, history.newest + 1)
        times = history.times[seqs % COUNTS_FRAMES]
        if not (came := np.isfinite(times)).any():
            return seqs[:0], times[:0]
        times = np.median((times - seqs * period_s)[came]) + seqs * period_s - late_s
        light = family.light(times + period_s / 2)
        if len(lit := np.flatnonzero(light >= LIT_SHARE)) == 0:
            return seqs[:0], times[:0]
        count = min(lit[-1] + 1 - lit[0], MAX_FRAMES)
        first = lit[0] + np.convolve(light[lit[0] : lit[-1] + 1] ** 2, np.ones(count), "valid").argmax()
        return seqs[first : first + count], times[first : first + count]

    def guesses(self, family: FlightFamily, shift_s: float, min_frames: int) -> list[Guess] | None:
        """Of the cue as if it came `shift_s` later. None if the frames of that time are not at hand."""
        history, period_s, psf_px = self._history, self._optics.period_s, self._optics.psf.usual_sigma_px
        source = Smoothed(history.search[0], history.pad, history.width, history.height, float(psf_px))
        steps = max(math.ceil(family.knot_px / (_STEP_PSFS * psf_px)), 1)
        slopes = family.log_chances.astype(f32, order="C"), family.slopes[0], family.slopes[1] - family.slopes[0]
        guesses, doubt_s = None, self._doubt_s(family)
        for late_s in self._lates_s(doubt_s):
            seqs, times = self.lit_frames(family, shift_s + late_s)
            weights = family.light(times + period_s / 2) * np.isfinite(history.times[seqs % COUNTS_FRAMES])
            if np.count_nonzero(weights) < min_frames:
                continue
            moments, weights = np.append(times, times[-1] + period_s), weights / np.linalg.norm(weights)
            heads, travelled = family.heads(moments), family.travelled(moments)
            merits, best_slopes = unscanned(steps * (family.places.shape[1] - 1) + 1)
            scan(source, Family(seqs % RECENT_FRAMES, weights, heads, travelled, steps, *slopes), merits, best_slopes)
            guesses = guesses or []
            for _ in range(_GUESSES):
                depth = int(merits.argmax())
                merit = float(merits[depth]) - (late_s / doubt_s) ** 2 / 2
                guesses.append(Guess(merit, depth / steps, float(best_slopes[depth]), shift_s + late_s))
                merits[max(depth - _APART_STEPS, 0) : depth + _APART_STEPS + 1] = -np.inf
        if guesses is None:
            return None
        best = sorted(guesses, reverse=True)[:_GUESSES]
        return [guess for guess in best if guess.merit > best[0].merit - _RIVAL_MERIT]

    def _doubt_s(self, family: FlightFamily) -> float:
        """A flight that lies beside its place looks much like one that is late, at another depth."""
        flights = family.flights
        steps = abs(np.diff(family.heads(family.middle_time + np.array([0, self._optics.period_s])), axis=0))
        step_px = float(np.median(steps[(steps > 0) & (steps < 1e3)])) if ((steps > 0) & (steps < 1e3)).any() else 1.0
        aside_s = math.hypot(flights.plate_error_px, flights.error_px) / step_px * self._optics.period_s
        return math.hypot(flights.clock_error_s, flights.timing_error_s / math.sqrt(2), aside_s, 1e-4)

    def _lates_s(self, doubt_s: float) -> Array:
        step_s = _TIME_STEP_FRAMES * self._optics.period_s
        each_way = int(min(_TIME_SIGMAS * doubt_s, MAX_LATE_S) / step_s + 0.3)
        return step_s * np.arange(-each_way, each_way + 1)
