"""The detector: frames in, alerts and events out."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from statistics import median
from typing import TYPE_CHECKING

import numpy as np

from calibration.psf import HALF_WIDTH_PER_SIGMA, PsfMap, streak_area_px
from detect.background.first_frames import LEARNING_FRAMES, MAX_LEARNING_FRAMES, MIN_LEARNING_FRAMES
from detect.background.model import Background
from detect.model.history import MAX_SIDE_PX, MIN_SIDE_PX, RECENT_FRAMES, History
from detect.model.optics import Optics
from detect.model.reports import Report
from detect.model.settings import DetectionSettings
from detect.model.stopwatch import Stopwatch
from detect.refine.refinery import Refinery
from detect.search.blind.front_end import BlindFrontEnd
from detect.search.cluster.front_end import ClusterFrontEnd
from detect.sensor.correct import Correction, require_shape
from detect.sensor.flaws import Flaws
from detect.tracks.confirm import MatchedFilter
from detect.tracks.false_rate import FalseRate
from detect.tracks.follower import Leg, TrackFollower
from detect.tracks.spots import SpotLocator
from detect.tracks.track import TrackTools
from detect.tracks.trials import TrialRunner
from kernels.compiling import compile_together
from kernels.cores import usable_cores
from kernels.crew import Crew
from kernels.decorators import KERNELS, RARE_KERNELS, Array

if TYPE_CHECKING:
    from calibration.plate import Plate

__all__ = ["MAX_SHEDDING", "Detector", "Readings", "compile_kernels"]

MAX_GAP_FRAMES = 32  # a longer gap ends the tracks, and the sky is learnt again
MAX_SHEDDING = 3
_USUAL_FRAMES, _USUAL_PX_PER_FRAME, _HALF_FOUND_THRESHOLDS = 10, 10, 1.09  # the last as measured in plain noise
_PSF_TOLERANCE = 0.04  # a filter this far off loses a thousandth of its signal to noise
_SLOW_DEG_PER_S = 2.0  # few meteors are slower, and those that are bright are still found
_SECOND_SPEED_PX_PER_FRAME = 1.8  # from here on the blind search needs no speed of 1


@dataclass(frozen=True)
class Readings:
    frames_searched: int
    frames_unsearched: int  # in streams too short to learn the sky from
    fits_failed: int  # of tracks that were then reported unfitted
    seeds_dropped: int  # the weakest of a frame that had too many
    cues_dropped: int
    shedding_step: int
    area_searched_share: float  # of the unmasked frame, now
    time_searched_share: float  # of the last 2,000 frames or so: those that came, and were not blinded
    blinded: bool  # by cloud, glare or a dead signal, over nine tenths of the frame
    noise_counts: float | None
    stage_ms: dict[str, float]  # for a frame, of late; empty without a clock
    settled_time: float | None  # every meteor that began before it has been reported
    frames_waiting: int = 0  # a stream's first, which are searched once they have taught the sky
    threshold_sigma: float | None = None
    false_per_hour: float | None = None  # that noise gives at the threshold, as measured
    faintest_sum_counts: float | None = None  # in each frame, of a usual meteor that is found half of the time
    flaws: Flaws = field(default_factory=Flaws)


class Detector:
    """Finds and measures the meteors in one camera's frames. Use it from one thread.

    `mask` is true where pixels are to be ignored. `clock` gives seconds, and serves only to time the stages.
    `threads` share the work on each frame, which changes no result.
    The first frames of a stream teach it the sky, and are searched as soon as there are 32 of them; or 96, if a
    slow light is in them.
    """

    def __init__(
        self,
        settings: DetectionSettings,
        width: int,
        height: int,
        dark: Array | None = None,
        flat: Array | None = None,
        mask: Array | None = None,
        clock: Callable[[], float] | None = None,
        threads: int = 1,
    ) -> None:
        if not MIN_SIDE_PX <= min(width, height) <= max(width, height) <= MAX_SIDE_PX:
            raise ValueError(f"frames of {width} x {height} pixels: each side must be {MIN_SIDE_PX} to {MAX_SIDE_PX}")
        require_shape("mask", mask, width, height)
        correction = Correction(width, height, dark, flat)
        ignored = correction.unusable | (False if mask is None else mask.astype(bool))
        ignored[0] = True  # VID files keep their header there
        psf_sigma_px = settings.psf_half_width_px / HALF_WIDTH_PER_SIGMA
        self._settings, self._crew = settings, Crew(threads)
        self._history = history = History(width, height, ignored, settings.max_speed_px_per_frame)
        self._background = Background(settings.background, correction, history, self._crew)
        self._cluster = ClusterFrontEnd(settings, history) if settings.detector != "blind" else None
        self._blind = (
            BlindFrontEnd(settings, history, psf_sigma_px, self._crew) if settings.detector != "cluster" else None
        )
        self._optics = optics = Optics(PsfMap((width, height), psf_sigma_px), settings.frame_period_s)
        matcher = MatchedFilter(settings, history, self._background, optics)
        self._false_rate = FalseRate(settings, optics, matcher, self._background)
        tools = TrackTools(history, optics, matcher, SpotLocator(history, self._background))
        self._follower = TrackFollower(settings, tools, self._false_rate, self._background.skew)
        self._trials = TrialRunner(settings, history, self._background, optics, matcher)
        self._refinery = Refinery(settings, history, self._background, optics)
        self._stopwatch = Stopwatch(clock)
        self._learning: list[tuple[Array, int, float]] | None = []
        self._last: tuple[int, float] | None = None
        self._periods_s = deque([settings.frame_period_s], maxlen=31)
        self._frames_searched = self._frames_unsearched = self._shedding_step = 0
        self._finished_time: float | None = None

    def push(self, pixels: Array, seq: int, time: float) -> list[Report]:
        """Search a frame [row, column] whose exposure began at `time`. The pixels are copied."""
        require_shape("frame", pixels, self._history.width, self._history.height)
        reports: list[Report] = []
        if self._last is not None:
            frames, seconds = seq - self._last[0], time - self._last[1]
            if not 0 < frames <= MAX_GAP_FRAMES + 1:
                reports += self.finish()
                self._periods_s = deque([self._optics.period_s], maxlen=31)  # the new stream may have another rate
            elif seconds > 0:
                self._periods_s.append(seconds / frames)
                self._optics.period_s = median(self._periods_s)
        self._last = seq, time
        if self._learning is None:
            # Kernels are compiled for one kind of array, and a read-only one is another.
            return reports + self._search(np.require(pixels, np.uint16, ["C", "W", "A"]), seq, time) + self.poll()
        self._learning.append((np.array(pixels, np.uint16, order="C"), seq, time))
        if len(self._learning) in (LEARNING_FRAMES, MAX_LEARNING_FRAMES):
            reports += self._learn(may_wait=len(self._learning) < MAX_LEARNING_FRAMES)
        return reports + self.poll()

    def poll(self) -> list[Report]:
        """What refinement has finished since the last call."""
        return self._refinery.reports()

    def finish(self) -> list[Report]:
        """End the stream, and wait for its last reports. Another stream may follow."""
        reports = self._learn() if self._learning and len(self._learning) >= MIN_LEARNING_FRAMES else []
        if self._learning is not None:
            self._frames_unsearched += len(self._learning)
        elif self._blind:
            self._follower.consider(self._blind.cues(None, flush=True))
            self._false_rate.consider(self._blind.cues(None, flush=True, decoys=True), None)
        self._refine(self._follower.close_all())
        self._finished_time = self._last[1] if self._last else self._finished_time
        self._learning, self._last = [], None
        return reports + self._refinery.reports(wait=True)

    def set_psf(self, half_width_px: float) -> None:
        """Tune both matched filters to a measured half width at half maximum."""
        self.set_psf_map(PsfMap(self._optics.psf.size, float(half_width_px) / HALF_WIDTH_PER_SIGMA))

    def set_psf_map(self, psf: PsfMap) -> None:
        """The same, for a PSF that differs from place to place."""
        self._optics.psf, self._optics.psf_measured = psf, True
        if self._blind and abs(psf.usual_sigma_px / self._blind.psf_sigma_px - 1) > _PSF_TOLERANCE:
            self._blind.set_psf(psf.usual_sigma_px)

    def set_plate(self, plate: "Plate | None") -> None:
        """With a plate, paths follow great circles and speeds are judged in degrees a second."""
        optics = self._optics
        optics.plate = plate
        if self._blind and not self._settings.slowest_meteor_px_per_frame:
            scale = optics.degrees_per_px(complex(*optics.psf.size) / 2, 1) or math.inf
            self._blind.searches_slow = _SLOW_DEG_PER_S * optics.period_s / scale < _SECOND_SPEED_PX_PER_FRAME

    def set_shedding(self, step: int) -> None:
        """Trade depth for time: 0 searches in full, 1 grows fewer seeds, 2 also skips windows, 3 is cluster only."""
        if not 0 <= step <= MAX_SHEDDING:
            raise ValueError(f"the shedding step must be 0 to {MAX_SHEDDING}, not {step}")
        step = step if self._cluster else min(step, MAX_SHEDDING - 1)
        if self._blind and step != self._shedding_step:
            if self._shedding_step == MAX_SHEDDING:
                self._blind.restart()
            self._blind.economise(fewer_seeds=step >= 1, fewer_windows=step >= 2)
            self._shedding_step = step

    def readings(self) -> Readings:
        coverage = self._background.coverage
        return Readings(
            self._frames_searched,
            self._frames_unsearched,
            self._refinery.fits_failed,
            self._blind.seeds_dropped if self._blind else 0,
            self._follower.cues_dropped,
            self._shedding_step,
            round(coverage.area_share, 3),
            round(coverage.time_share, 3),
            coverage.blinded,
            self._background.noise_counts if self._frames_searched else None,
            self._stopwatch.stage_ms(),
            self._settled_time(),
            len(self._learning or []),
            round(self._false_rate.threshold_sigma, 2),
            self._false_rate.per_hour(self._false_rate.threshold_sigma),
            round(self._faintest_sum_counts(), 1) if self._frames_searched else None,
            replace(self._background.flaws, corner_widening=round(self._optics.psf.corner_widening, 3)),
        )

    @property
    def period_s(self) -> float:
        return self._optics.period_s

    @property
    def measures_completeness(self) -> bool:
        """It takes a blind search at full depth, and a plate that knows the horizon."""
        plate, settings = self._optics.plate, self._settings
        is_wanted = settings.measure_completeness and not (settings.has_slow_frames or self._shedding_step)
        return bool(is_wanted and self._blind and plate and plate.has_horizon)

    def take_trials(self) -> tuple[Array, Array] | None:
        """A coarse map of the sigmas that a count of light gives, and the trials since the last call."""
        return self._trials.take() if self._frames_searched and self.measures_completeness else None

    def close(self) -> None:
        self._refinery.close()
        self._crew.close()

    def _learn(self, may_wait: bool = False) -> list[Report]:
        frames = self._learning or []
        if self._background.start([pixels for pixels, _, _ in frames]) and may_wait:
            return []
        self._learning = None
        self._history.restart(frames[0][1])
        self._false_rate.restart(frames[0][1])
        if self._cluster:
            self._cluster.restart(self._background.maps.mean, self._background.maps.variance)
        if self._blind:
            self._blind.restart()
        return [report for frame in frames for report in self._search(*frame)]

    def _search(self, pixels: Array, seq: int, time: float) -> list[Report]:
        while self._history.newest + 1 < seq:
            self._step(None, None)
        self._step(pixels, time)
        self._frames_searched += 1
        return list(self._follower.alerts(self._optics.period_s))

    def _step(self, pixels: Array | None, time: float | None) -> None:
        """Known tracks claim their pixels first, then the cluster front end the bright ones, then the blind search."""
        follower, lap = self._follower, self._stopwatch.lap
        self._stopwatch.start()
        self._history.advance(time)
        self._background.push(pixels)
        lap("background")
        self._refine(follower.follow())
        lap("follow")
        if self._cluster and pixels is not None:
            follower.consider(self._cluster.cues())
            lap("cluster")
        if self._blind and self._shedding_step < MAX_SHEDDING:
            self._blind.transform()
            lap("transform")
            seeds = self._blind.search()
            lap("search")
            follower.consider(self._blind.cues(seeds))
            lap("confirm")
            seq = self._history.newest
            decoys = self._blind.search(decoys=True) if self._false_rate.seeks(seq) else None
            self._false_rate.consider(self._blind.cues(decoys, decoys=True), seq)
            lap("decoys")
            if self.measures_completeness:
                self._trials.run_if_due(self._false_rate.threshold_sigma, follower.tracks_found)
            lap("trials")

    def _refine(self, legs: list[Leg]) -> None:
        for leg in legs:
            self._refinery.submit(leg)

    def _faintest_sum_counts(self) -> float:
        """Of a meteor of 10 frames at 10 pixels a frame. Half are found a little above the threshold."""
        noise_counts = self._background.noise_counts * self._background.variance_in_sums**0.5
        streak_px = streak_area_px(self._optics.psf.usual_sigma_px, _USUAL_PX_PER_FRAME)
        snr = _HALF_FOUND_THRESHOLDS * self._false_rate.threshold_sigma
        return snr * noise_counts * math.sqrt(streak_px / _USUAL_FRAMES)

    def _settled_time(self) -> float | None:
        if self._learning is not None or self._last is None:
            return self._finished_time
        # A seed that still waits may grow back to the oldest of the recent frames.
        undecided = self._last[1] - RECENT_FRAMES * self._optics.period_s
        tracks = [track for track in self._follower.tracks if self._follower.may_be_meteor(track)]
        begins = [step.time for track in tracks for step in track.steps if not math.isnan(step.time)]
        return min(undecided, self._refinery.earliest_time, *begins)


def compile_kernels(settings: DetectionSettings | None = None) -> None:
    """Compile every kernel on all cores, or load it from the cache.

    With settings, only those that a search of a plain sky needs. Any other is then compiled at its first call.
    """
    kernels = KERNELS
    if settings:
        idle = {"cluster": "detect.search.blind.", "blind": "detect.search.cluster."}.get(settings.detector, ())
        kernels = [each for each in KERNELS if each not in RARE_KERNELS and not each.__module__.startswith(idle)]
    compile_together(kernels, usable_cores())
