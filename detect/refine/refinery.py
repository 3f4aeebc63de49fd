"""Turns the follower's legs into picks, in a thread beside the frame loop."""

import math
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import numpy as np

from calibration.picks import MeasuredPick
from detect.model.history import COUNTS_FRAMES
from detect.model.settings import DetectionSettings
from detect.refine.cutout import Cutout, cut_out
from detect.refine.measure import Measurement, aperture_px, measure
from detect.refine.tracing import streak_picks, traced_picks
from detect.tracks.follower import Leg
from detect.tracks.step import Step
from detect.tracks.tools import TrackTools

MAX_WAITING = 64  # legs; beyond it the frame loop waits, as dropping one would lose a meteor
MAX_PICKS = 512  # of an event; a longer track keeps every second, fourth ... pick
_MAX_HALF_WIDTH_PX = 40
_MIN_FITTED_PX_PER_FRAME = 0.8  # what is slower lights the frames that would be its baseline
_MAX_FITTED_PSFS = 2.0  # in its median frame
_MAX_DISAGREEMENT = 4.0  # of a fit with the spots, in their errors


@dataclass
class Refined:
    """A track's picks, which are numbered by exposure. `stored_seqs` gives the stored frame of each number."""

    track: int
    begin_time: float
    period_s: float
    picks: list[MeasuredPick] = field(default_factory=list)
    stored_seqs: dict[int, int] = field(default_factory=dict)
    power: float = 0.0
    fitted: bool = True

    @property
    def mle_db(self) -> float:
        return 5 * math.log10(max(self.power, 1e-9))

    def stored_seq(self, number: int) -> int:
        """A single streak's first pick is of the frame before its own, which may never have come."""
        return self.stored_seqs[number] if number in self.stored_seqs else self.stored_seqs[number + 1] - 1


class _LegInWork(NamedTuple):
    last: bool
    into: Refined
    measurement: Future[Measurement]


class Refinery:
    def __init__(self, settings: DetectionSettings, tools: TrackTools) -> None:
        self._settings, self._history, self._background, self._optics = settings, *tools[:3]
        self._pool = ThreadPoolExecutor(1, "refinement")
        self._jobs: deque[_LegInWork] = deque()
        self._open: dict[int, Refined] = {}
        self.fits_failed = 0

    @property
    def earliest_time(self) -> float:
        """When the earliest meteor began that has not been handed back."""
        return min((each.begin_time for each in self._open.values()), default=math.inf)

    def submit(self, leg: Leg, may_be_meteor: bool) -> None:
        """What is no meteor is not worth a fit, and keeps the follower's motion."""
        track, settings, history, cutout = leg.track, self._settings, self._history, None
        psf_sigma_px, period_s = self._optics.psf.sigma_px(leg.steps[len(leg.steps) // 2].head), self._optics.period_s
        if may_be_meteor and self._is_streak(leg):
            before = settings.refine.extension_frames * (leg.steps[0].seq == track.first)
            after = settings.refine.extension_frames * (leg.last and not track.stalled)
            # The streak's height was measured on square roots of counts.
            aperture = float(aperture_px(psf_sigma_px, track.peak_height * (1 + track.peak_height / 10)))
            half_width = min(max(aperture, settings.psf_reach_px) + 3 + track.peak_height / 25, _MAX_HALF_WIDTH_PX)
            cutout = cut_out(history, self._background, self._optics, leg.steps, (before, after), half_width)
        if track.streaks:
            power = sum(step.snr**2 for step in leg.steps)
            future = self._pool.submit(Measurement, streak_picks(leg.steps, period_s, psf_sigma_px), power)
        else:
            future = self._pool.submit(self._measure, cutout, leg.steps, psf_sigma_px, period_s)
        begin_time = min((step.time for step in leg.steps if may_be_meteor and step.light), default=math.inf)
        refined = self._open.setdefault(track.number, Refined(track.number, begin_time, period_s))
        held = np.arange(history.oldest_counts, history.newest + 1)
        held = held[np.isfinite(history.times[held % COUNTS_FRAMES])]
        refined.stored_seqs |= zip(held.tolist(), history.stored_seqs[held % COUNTS_FRAMES].tolist(), strict=True)
        self._jobs.append(_LegInWork(leg.last, refined, future))

    def finished(self, wait: bool = False) -> list[Refined]:
        """In the order of submission, however long each one took."""
        done = []
        while self._jobs and (wait or len(self._jobs) > MAX_WAITING or self._jobs[0].measurement.done()):
            is_last, refined, future = self._jobs.popleft()
            measurement = future.result()
            refined.picks += measurement.picks
            refined.power += measurement.power
            refined.fitted &= measurement.fitted
            if len(refined.picks) > MAX_PICKS:
                refined.picks[:-1] = refined.picks[:-1:2]
            if is_last:
                done.append(self._open.pop(refined.track))
        return done

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _is_streak(self, leg: Leg) -> bool:
        """Whether a line blurred by the PSF describes it, over several frames."""
        track, psf = leg.track, self._optics.psf
        widths = (step.spot.sigma_px / psf.sigma_px(step.head) if step.spot else 1 for step in leg.steps)
        return not track.streaks and track.speed >= _MIN_FITTED_PX_PER_FRAME and median(widths) < _MAX_FITTED_PSFS

    def _measure(self, cutout: Cutout | None, steps: list[Step], psf_sigma_px: float, period_s: float) -> Measurement:
        if cutout is not None and len(cutout.pixels):
            frames = np.count_nonzero((cutout.seqs >= cutout.first) & (cutout.seqs < cutout.stop))
            if frames >= self._settings.min_frames:
                try:
                    measurement = measure(cutout, self._settings, psf_sigma_px, period_s)
                    if _keeps_to_spots(measurement.picks, steps):
                        return measurement
                except (ArithmeticError, ValueError):  # the meteor is still reported, on the follower's motion
                    self.fits_failed += 1
        picks = traced_picks(steps, period_s, self._optics.psf)
        return Measurement(picks, sum(max(step.snr, 0) ** 2 for step in steps), fitted=False)


def _keeps_to_spots(picks: list[MeasuredPick], steps: list[Step]) -> bool:
    """A fit that has dropped the frames where the track was plain to see, or runs beside them, has failed."""
    heads = {pick.seq: complex(pick.x, pick.y) for pick in picks}
    misses = []
    for spot in (step.spot for step in steps[1:] if step.spot):
        tail, head = heads.get(spot.seq - 1), heads.get(spot.seq)
        if tail is not None and head is not None:
            misses.append(abs(spot.place - (tail + head) / 2) / (spot.error_px + 0.1 + 0.05 * abs(head - tail)))
        elif head is None:
            misses.append(math.inf)
    rank = 3 * len(misses) // 4 if len(misses) >= 8 else len(misses) // 2
    return len(misses) < 4 or sorted(misses)[rank] < _MAX_DISAGREEMENT
