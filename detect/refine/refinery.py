"""Turns the follower's legs into events, in a thread beside the frame loop."""

import math
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from detect.background.model import Background
from detect.history import History
from detect.refine.cutout import Cutout, cut_out
from detect.refine.measure import Measurement, aperture_px, measure
from detect.reports.events import Event, Pick, Report, Retraction
from detect.reports.kinds import judge
from detect.settings import DetectionSettings
from detect.tracks.escorts import Escort
from detect.tracks.follower import LEG_FRAMES, Leg, may_be_meteor
from detect.tracks.matching import best_span
from detect.tracks.track import Step

MAX_WAITING = 64  # legs; beyond it the frame loop waits, as dropping one would lose a meteor
MAX_PICKS = 512  # of an event; a longer track keeps every second, fourth ... pick
_MAX_HALF_WIDTH_PX = 40
_SECOND_LOOK_SIGMA = 1.8


@dataclass
class _Job:
    track: int
    detector: str
    significance: float
    alerted: bool
    last: bool
    escort: Escort | None
    begin_time: float
    measurement: Future[Measurement]


@dataclass
class _Measured:
    begin_time: float
    picks: list[Pick] = field(default_factory=list)
    power: float = 0.0


class Refinery:
    def __init__(self, settings: DetectionSettings, history: History, background: Background) -> None:
        self._settings, self._history, self._background = settings, history, background
        self._pool = ThreadPoolExecutor(1, "refinement")
        self._jobs: deque[_Job] = deque()
        self._measured: dict[int, _Measured] = {}  # the earlier legs of long tracks
        self.fits_failed = 0

    @property
    def earliest_time(self) -> float:
        """When the earliest meteor began that has not been reported."""
        waiting = [job.begin_time for job in self._jobs] + [legs.begin_time for legs in self._measured.values()]
        return min(waiting, default=math.inf)

    def submit(self, leg: Leg, psf_sigma_px: float, period_s: float) -> None:
        track, settings = leg.track, self._settings
        cutout = None
        if not leg.escort and may_be_meteor(track, settings):
            before = settings.refine.extension_frames * (leg.steps[0].seq == track.first)
            # The streak's height was measured on square roots of counts.
            aperture = float(aperture_px(psf_sigma_px, track.peak_height * (1 + track.peak_height / 10)))
            half_width = min(max(aperture, settings.psf_reach_px) + 3 + track.peak_height / 25, _MAX_HALF_WIDTH_PX)
            after = settings.refine.extension_frames * leg.last
            cutout = cut_out(self._history, self._background, leg.steps, before, after, half_width)
        future = self._pool.submit(self._measure, cutout, leg.steps, psf_sigma_px, period_s)
        begin_time = min((step.time for step in leg.steps if not math.isnan(step.time)), default=math.inf)
        begin_time = math.inf if cutout is None else begin_time
        job = _Job(
            track.number, track.detector, track.significance, track.alerted, leg.last, leg.escort, begin_time, future
        )
        self._jobs.append(job)

    def reports(self, wait: bool = False) -> list[Report]:
        """In the order of submission, however long each one took."""
        reports: list[Report] = []
        while self._jobs and (wait or len(self._jobs) > MAX_WAITING or self._jobs[0].measurement.done()):
            job = self._jobs.popleft()
            measured, leg = self._measured.setdefault(job.track, _Measured(job.begin_time)), job.measurement.result()
            measured.picks += leg.picks
            measured.power += leg.power
            if len(measured.picks) > MAX_PICKS:
                measured.picks[:-1] = measured.picks[:-1:2]
            if job.last:
                reports += self._conclude(job, self._measured.pop(job.track))
        return reports

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _measure(self, cutout: Cutout | None, steps: list[Step], psf_sigma_px: float, period_s: float) -> Measurement:
        if cutout is not None and len(cutout.places):
            frames = np.count_nonzero((cutout.seqs >= cutout.first) & (cutout.seqs < cutout.stop))
            if frames >= self._settings.min_frames:
                try:
                    return measure(cutout, self._settings, psf_sigma_px, period_s)
                except (ArithmeticError, ValueError):  # the meteor is still reported, on the follower's motion
                    self.fits_failed += 1
        picks = [
            Pick(seq=step.seq, time=step.time + period_s, x=step.head.real, y=step.head.imag, snr=step.snr)
            for step in steps
            if not math.isnan(step.time)
        ]
        return Measurement(picks, sum(max(step.snr, 0) ** 2 for step in steps))

    def _seen_again(self, picks: list[Pick]) -> bool:
        """Refinement has its own background, the temporal median. What only the running model showed is not real."""
        snr = np.array([pick.snr for pick in picks])
        if np.sort(snr)[-3] > self._settings.accept_sigma or len(snr) > LEG_FRAMES:
            return True
        significance, *_ = best_span(snr, np.ones(len(snr)), self._settings.min_frames, 0, len(snr))
        return bool(significance >= self._settings.accept_sigma - _SECOND_LOOK_SIGMA)

    def _conclude(self, job: _Job, measured: _Measured) -> list[Report]:
        picks, mle_db = measured.picks, 5 * math.log10(max(measured.power, 1e-9))
        short = len(picks) < self._settings.min_frames
        if short or mle_db < self._settings.refine.min_mle_db or not self._seen_again(picks):
            return [Retraction(job.track, "too faint or too short once measured")] * job.alerted
        speed = math.hypot(picks[-1].x - picks[0].x, picks[-1].y - picks[0].y) / (picks[-1].seq - picks[0].seq)
        kind, reason = job.escort or judge(picks, speed, self._settings)
        event = Event(
            track=job.track,
            kind=kind,
            detector=job.detector,
            mle_db=round(mle_db, 2),
            speed_px_per_frame=round(speed, 3),
            picks=tuple(picks),
            significance=round(job.significance, 2),
            reason=reason,
        )
        return [Retraction(job.track, f"{kind}: {reason}"), event] if reason and job.alerted else [event]
