"""Turns the follower's legs into events, in a thread beside the frame loop."""

import math
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from calibration.picks import MeasuredPick
from detect.background.model import Background
from detect.model.history import History
from detect.model.optics import Optics
from detect.model.reports import MeasuredEvent, Report, Retraction
from detect.model.settings import DetectionSettings
from detect.refine.cutout import Cutout, cut_out
from detect.refine.kinds import TrackContext, Verdict, judge
from detect.refine.measure import Measurement, aperture_px, measure
from detect.refine.tracing import on_smooth_path, traced_picks
from detect.refine.traits import traits_of
from detect.tracks.follower import LEG_FRAMES, Leg
from detect.tracks.matching import best_span
from detect.tracks.spots import Spot
from detect.tracks.track import Step

MAX_WAITING = 64  # legs; beyond it the frame loop waits, as dropping one would lose a meteor
MAX_PICKS = 512  # of an event; a longer track keeps every second, fourth ... pick
_MAX_HALF_WIDTH_PX = 40
_SECOND_LOOK_SIGMA = 1.8  # a guess at how far below the threshold a true track may fall, with another background
_MIN_FITTED_PX_PER_FRAME = 0.8  # what is slower lights the frames that would be its baseline
_MAX_FITTED_PSFS = 2.0  # in its median frame
_MAX_DISAGREEMENT = 4.0  # of a fit with the spots, in their errors
_SECONDARY_PROBABILITY = 0.1  # a guess
_MIN_PATH_PSFS = 3.0  # a lamp or a star that flickers unevenly seems to move less
_SPOTTED_SHARE = 0.75  # a guess: with spots in so many frames, they tell the path
_WANDERERS = ("insect", "bird")


@dataclass
class _LegInWork:
    leg: Leg
    begin_time: float
    measurement: Future[Measurement]


@dataclass
class _Measured:
    begin_time: float
    picks: list[MeasuredPick] = field(default_factory=list)
    spots: list[Spot] = field(default_factory=list)
    power: float = 0.0
    fitted: bool = True


class Refinery:
    def __init__(self, settings: DetectionSettings, history: History, background: Background, optics: Optics) -> None:
        self._settings, self._history, self._background, self._optics = settings, history, background, optics
        self._pool = ThreadPoolExecutor(1, "refinement")
        self._jobs: deque[_LegInWork] = deque()
        self._measured: dict[int, _Measured] = {}  # the earlier legs of long tracks
        self.fits_failed = 0

    @property
    def earliest_time(self) -> float:
        """When the earliest meteor began that has not been reported."""
        waiting = [job.begin_time for job in self._jobs] + [legs.begin_time for legs in self._measured.values()]
        return min(waiting, default=math.inf)

    def submit(self, leg: Leg) -> None:
        track, settings, cutout = leg.track, self._settings, None
        psf_sigma_px = self._optics.psf.sigma_px(leg.steps[len(leg.steps) // 2].head)
        wanted = leg.may_be_meteor and not leg.secondary_kind
        if wanted and self._is_streak(leg):
            before = settings.refine.extension_frames * (leg.steps[0].seq == track.first)
            after = settings.refine.extension_frames * (leg.last and not track.stalled)
            # The streak's height was measured on square roots of counts.
            aperture = float(aperture_px(psf_sigma_px, track.peak_height * (1 + track.peak_height / 10)))
            half_width = min(max(aperture, settings.psf_reach_px) + 3 + track.peak_height / 25, _MAX_HALF_WIDTH_PX)
            cutout = cut_out(self._history, self._background, self._optics, leg.steps, (before, after), half_width)
        future = self._pool.submit(self._measure, cutout, leg.steps, psf_sigma_px, self._optics.period_s)
        times = (step.time for step in leg.steps if wanted and not math.isnan(step.time))
        self._jobs.append(_LegInWork(leg, min(times, default=math.inf), future))

    def reports(self, wait: bool = False) -> list[Report]:
        """In the order of submission, however long each one took."""
        reports: list[Report] = []
        while self._jobs and (wait or len(self._jobs) > MAX_WAITING or self._jobs[0].measurement.done()):
            job = self._jobs.popleft()
            number, measurement = job.leg.track.number, job.measurement.result()
            measured = self._measured.setdefault(number, _Measured(job.begin_time))
            measured.picks += measurement.picks
            measured.spots += [step.spot for step in job.leg.steps if step.spot]
            measured.power += measurement.power
            measured.fitted &= measurement.fitted
            if len(measured.picks) > MAX_PICKS:
                measured.picks[:-1], measured.spots[:] = measured.picks[:-1:2], measured.spots[::2]
            if job.leg.last:
                reports += self._conclude(job.leg, self._measured.pop(number))
        return reports

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _is_streak(self, leg: Leg) -> bool:
        """Whether a line blurred by the PSF describes it."""
        track, psf = leg.track, self._optics.psf
        widths = (step.spot.sigma_px / psf.sigma_px(step.head) if step.spot else 1 for step in leg.steps)
        return track.speed >= _MIN_FITTED_PX_PER_FRAME and median(widths) < _MAX_FITTED_PSFS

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
        picks = traced_picks(steps, period_s, self._optics.psf.size)
        return Measurement(picks, sum(max(step.snr, 0) ** 2 for step in steps), fitted=False)

    def _seen_again(self, picks: list[MeasuredPick], threshold_sigma: float) -> bool:
        """Refinement has its own background, the temporal median. What only the running model showed is not real."""
        snr = np.array([pick.snr for pick in picks])
        if np.sort(snr)[-3] > threshold_sigma or len(snr) > LEG_FRAMES:
            return True
        significance, *_ = best_span(snr, np.ones(len(snr)), self._settings.min_frames, 0, len(snr))
        return bool(significance >= threshold_sigma - _SECOND_LOOK_SIGMA)

    def _conclude(self, leg: Leg, measured: _Measured) -> list[Report]:
        track, picks, mle_db = leg.track, measured.picks, 5 * math.log10(max(measured.power, 1e-9))
        short = len(picks) < self._settings.min_frames
        if short or mle_db < self._settings.refine.min_mle_db or not self._seen_again(picks, leg.threshold_sigma):
            return [Retraction(track.number, "too faint or too short once measured")] * track.alerted
        if track.significance < leg.threshold_sigma:
            return [Retraction(track.number, "the noise of its frames makes such tracks too often")] * track.alerted
        traits = traits_of(picks, measured.spots, self._optics)
        path_px = min(traits.path_px, _spread_px(measured.spots, len(picks)))
        if path_px < _MIN_PATH_PSFS * self._optics.psf.sigma_px(traits.middle):
            return [Retraction(track.number, "stays in one place once measured")] * track.alerted
        margin_sigma = max(track.significance, measured.power**0.5 - len(picks) ** 0.5) - leg.threshold_sigma
        seen = TrackContext(track.head.blooms, track.afterglow_sigma, margin_sigma)
        verdict = judge(traits, seen, self._optics, self._settings.slowest_meteor_px_per_frame)
        if leg.secondary_kind:
            verdict = Verdict(*leg.secondary_kind, min(verdict.meteor_probability, _SECONDARY_PROBABILITY))
        if not measured.fitted and verdict.kind not in _WANDERERS:
            picks = on_smooth_path(picks, self._optics)
        event = MeasuredEvent(
            track=track.number,
            kind=verdict.kind,
            detector=track.detector,
            mle_db=round(mle_db, 2),
            speed_px_per_frame=round(traits.speed_px_per_frame, 3),
            picks=tuple(picks),
            significance=round(track.significance, 2),
            reason=verdict.reason,
            false_per_hour=leg.false_per_hour,
            meteor_probability=verdict.meteor_probability,
        )
        retraction = Retraction(track.number, f"{verdict.kind}: {verdict.reason}")
        return [retraction, event] if verdict.reason and track.alerted else [event]


def _spread_px(spots: list[Spot], frames: int) -> float:
    """From the first spot to the last, if most frames have one. A motion may run on where the light does not."""
    return abs(spots[-1].place - spots[0].place) if len(spots) >= max(_SPOTTED_SHARE * frames, 4) else math.inf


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
