"""The detector: frames in, alerts and events out."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from calibration.psf import HALF_WIDTH_PER_SIGMA, PsfMap, streak_area_px
from detect.background.first_frames import LEARNING_FRAMES, MAX_LEARNING_FRAMES, MIN_LEARNING_FRAMES
from detect.background.model import Background
from detect.judge.reporter import Reporter
from detect.judge.trials import TrialRunner
from detect.judge.weak import WeakTracks
from detect.judge.weights import Weights, shipped_weights
from detect.model.claims import FREE
from detect.model.counts_ring import NARROW_TOP
from detect.model.evidence import Evidence
from detect.model.history import COUNTS_FRAMES, MAX_SIDE_PX, MIN_SIDE_PX, RECENT_FRAMES, SEARCH_FRAMES, History
from detect.model.motion import Cue
from detect.model.optics import Optics
from detect.model.pace import Pace
from detect.model.reports import MeasuredEvent, Report, TrackProgress
from detect.model.settings import SLOW_PERIOD_S, DetectionSettings
from detect.model.stopwatch import Stopwatch
from detect.readings import Readings
from detect.search.blind.front_end import BlindFrontEnd
from detect.search.blind.search import Sought
from detect.search.cluster.front_end import ClusterFrontEnd
from detect.sensor.correct import Correction, require_shape
from detect.sensor.exposures import ExposedFrame, Exposures
from detect.sensor.scaling import Scaling
from detect.sensor.shutter import Told, at_row_times
from detect.tracks.follower import TrackFollower
from detect.tracks.tools import TrackTools
from detect.tracks.track import Track
from kernels.compiling import compile_together
from kernels.cores import usable_cores
from kernels.crew import Crew
from kernels.decorators import KERNELS, RARE_KERNELS, Array

if TYPE_CHECKING:
    from calibration.plate import Plate
    from detect.search.streaks.front_end import StreakFrontEnd

__all__ = ["MAX_SHEDDING", "Detector", "Readings", "compile_kernels"]

MAX_GAP_FRAMES = 32  # a longer gap or blank ends the stream
MAX_SHEDDING = 3
_USUAL_FRAMES, _USUAL_PX_PER_FRAME, _HALF_FOUND_THRESHOLDS = 10, 10, 1.09  # the last as measured in plain noise
_NO_TRACKS_S = 2.0  # with frames so far apart, only stars and traffic make tracks
_TRACK_WAIT_FRAMES = 16  # the blind search has found a track by then
_PSF_TOLERANCE = 0.04  # a filter this far off loses a thousandth of its signal to noise
_SLOW_DEG_PER_S = 2.0  # few meteors are slower, and those that are bright are still found
_SECOND_SPEED_PX_PER_FRAME = 1.8  # from here on the blind search needs no speed of 1


class Detector:
    """Finds and measures the meteors in one camera's frames. Use it from one thread.

    `mask` is true where pixels are to be ignored. `clock` gives seconds, and serves only to time the stages.
    `threads` share the work on each frame, which changes no result. `weights` replace those of the judge.
    With `on_evidence` nothing is judged or reported, and it is shown each track's evidence instead.
    With `weak_per_hour`, it also measures tracks that are too faint to report, of which noise gives so many.
    The first frames of a stream teach it the sky, and are searched as soon as there are 32 of them; or 96, if a
    slow light is in them. A stream that soon follows another, and shows the same sky, is searched at once.
    """

    _max_gap_frames, _search_frames = MAX_GAP_FRAMES, SEARCH_FRAMES
    _max_pause_s = 60.0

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
        *,
        weights: Weights | None = None,
        on_evidence: Callable[[Track, Evidence], None] | None = None,
        weak_per_hour: float = 0,
    ) -> None:
        if not MIN_SIDE_PX <= min(width, height) <= max(width, height) <= MAX_SIDE_PX:
            raise ValueError(f"frames of {width} x {height} pixels: each side must be {MIN_SIDE_PX} to {MAX_SIDE_PX}")
        require_shape("mask", mask, width, height)
        correction = Correction(width, height, dark, flat)
        ignored = correction.unusable | (False if mask is None else mask.astype(bool))
        psf_sigma_px = settings.psf_half_width_px / HALF_WIDTH_PER_SIGMA
        self._settings, self._crew = settings, Crew(threads)
        has_bytes = settings.background.saturation_counts <= NARROW_TOP and dark is None and flat is None
        history = History(width, height, ignored, settings.max_speed_px_per_frame, has_bytes, self._search_frames)
        self._history = history
        self._background = Background(settings.background, correction, history, self._crew)
        self._cluster = ClusterFrontEnd(settings, history, self._crew) if settings.detector != "blind" else None
        self._blind = (
            BlindFrontEnd(settings, history, psf_sigma_px, self._crew) if settings.detector != "cluster" else None
        )
        self._optics = optics = Optics(PsfMap((width, height), psf_sigma_px), settings.frame_period_s)
        self._streaks: StreakFrontEnd | None = None
        self._exposures = Exposures(settings, history.mask, self._crew)
        tools, mirrored = (TrackTools.of(settings, history, self._background, optics, sign) for sign in (1.0, -1.0))
        self._tools, self._follower = tools, TrackFollower(settings, tools)
        self._mirror = TrackFollower(settings, mirrored, claims=False)
        self._reporter = Reporter(
            settings, tools, self._follower, None if on_evidence else weights or shipped_weights()
        )
        self._reporter.on_evidence, self._false_rate = on_evidence, self._reporter.false_rate
        self._trials = TrialRunner(settings, tools, self._reporter.is_meteor)
        self._weak = (
            WeakTracks(settings, tools, self._follower, self._reporter, weak_per_hour) if weak_per_hour else None
        )
        self._stopwatch = Stopwatch(clock)
        self._learning: list[ExposedFrame] | None = []
        self._stored, self._exposed = Pace(settings.frame_period_s), Pace(settings.frame_period_s)
        self._frames_searched = self._frames_unsearched = self._frames_waiting = self._shedding_step = 0
        self._finished_time: float | None = None
        self._pause = -math.inf, 0.0  # the last stream's end, and its frames for an exposure
        self._scaling = Scaling(has_dark=dark is not None)
        self._touched: Callable[[], object] = self._crew.start(history.touch) if threads > 1 else list

    def push(self, pixels: Array, seq: int, time: float, *, copy: bool = True) -> list[Report]:
        """Search a frame [row, column] of any numeric type and scale, whose exposure began at `time`.

        Unless it is copied, its pixels must not change afterwards.
        """
        require_shape("frame", pixels, self._history.width, self._history.height)
        stored, exposures, pixels = self._stored, self._exposures, self._scaling.counts(pixels)
        has_gap = stored.last and not 0 < seq - stored.last[0] <= self._max_gap_frames + 1
        blank_frames = MAX_GAP_FRAMES if self._learning is None else LEARNING_FRAMES // 3  # that spoil what is learnt
        reports = self.finish() if has_gap or exposures.comes_back(pixels, blank_frames) else []
        stored.add(seq, time)
        kind = np.uint8 if pixels.itemsize == 1 else np.uint16
        pixels = np.array(pixels, kind, order="C", copy=(copy or not pixels.flags.writeable) or None)
        exposures.look(pixels, seq, time, stored.period_s)
        self._frames_waiting += 1
        # A meteor that began before the frames that are kept is first followed to its end.
        if exposures.is_outdated and not self._reporter.has_alert_before(exposures.kept_from_time):
            reports += self._end_search(exposures.kept_from_time)
            self._reporter.expect_again()
            reports += self._take(exposures.again(stored.period_s))
        else:
            reports += self._take(exposures.newest(stored.period_s))
        return self._timed(reports) + self.poll()

    def poll(self) -> list[Report]:
        """What refinement has finished since the last call."""
        return self._timed(self._reporter.reports())

    def progress(self) -> list[TrackProgress]:
        """Of each alerted track that has flown on since the last call. Calling it changes no report."""
        return self._timed(self._reporter.progress())

    def finish(self) -> list[Report]:
        """End the stream, and wait for its last reports. Another stream may follow."""
        frames_per_exposure = self._exposures.frames_per_exposure
        reports = self._take(self._exposures.end_stream(self._stored.period_s))
        if self._learning is None and self._exposed.last and not self._streaks:
            self._pause = self._exposed.last[1], frames_per_exposure
        reports += self._end_search(math.inf)
        self._frames_unsearched, self._frames_waiting = self._frames_unsearched + self._frames_waiting, 0
        self._finished_time = self._stored.last[1] if self._stored.last else self._finished_time
        self._stored = Pace(self._stored.period_s)  # the next stream may have another rate
        return self._timed(reports)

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

    def set_hurry(self, hurries: bool) -> None:
        """One thread takes the least CPU, and all of them the least time. It changes no result."""
        self._crew.threads = self._crew.most_threads if hurries else 1

    def readings(self) -> Readings:
        coverage = self._background.coverage
        return Readings(
            self._frames_searched,
            self._frames_unsearched,
            self._reporter.refinery.fits_failed,
            self._blind.seeds_dropped if self._blind else 0,
            self._follower.cues_dropped,
            self._shedding_step,
            round(coverage.area_share, 3),
            round(coverage.time_share, 3),
            coverage.blinded,
            self._background.noise_counts if self._frames_searched else None,
            self._stopwatch.stage_ms(),
            self._settled_time(),
            self._frames_waiting,
            round(self._false_rate.threshold_sigma, 2),
            self._reporter.false_per_hour,
            round(self._faintest_sum_counts(), 1) if self._frames_searched else None,
            replace(self._background.flaws, corner_widening=round(self._optics.psf.corner_widening, 3)),
            self._reporter.tracks_dismissed,
            round(self._exposures.frames_per_exposure, 2),
            coverage.frozen,
        )

    @property
    def has_found_a_track(self) -> bool:
        return self._follower.tracks_found > 0

    @property
    def is_blinded(self) -> bool:
        return self._background.coverage.blinded

    @property
    def period_s(self) -> float:
        return self._optics.period_s

    @property
    def measures_completeness(self) -> bool:
        """It takes a blind search at full depth, and a plate that knows the horizon."""
        plate, settings = self._optics.plate, self._settings
        is_wanted = settings.measure_completeness and not (self._streaks or self._shedding_step)
        return bool(is_wanted and self._blind and plate and plate.has_horizon)

    def take_trials(self) -> tuple[Array, Array] | None:
        """A coarse map of the sigmas that a count of light gives, and the trials since the last call."""
        return self._trials.take() if self._frames_searched and self.measures_completeness else None

    @property
    def weak_threshold_sigma(self) -> float:
        return self._weak.threshold_sigma if self._weak else self._false_rate.threshold_sigma

    def counts_per_sigma(
        self, rows: Array, columns: Array, speed_px_per_frame: float, least_share: float = 0
    ) -> float | None:
        """Of one frame's streak at these pixels, as of late. None unless over that share of them are searched."""
        history, asked = self._history, len(rows)
        inside = (rows >= 0) & (rows < history.height) & (columns >= 0) & (columns < history.width)
        gains = self._background.gain[rows[inside], columns[inside]][
            history.mask[rows[inside], columns[inside]] == FREE
        ]
        if len(gains) <= least_share * asked or not gains.any():
            return None
        return math.sqrt(streak_area_px(self._optics.psf.usual_sigma_px, speed_px_per_frame) / float((gains**2).mean()))

    def take_weak_tracks(self) -> list[MeasuredEvent]:
        """Those that have been measured since the last call."""
        tracks = self._timed([*self._weak.finished()]) if self._weak else []
        return [track for track in tracks if isinstance(track, MeasuredEvent)]

    def close(self) -> None:
        if self._weak:
            self._weak.refinery.close()
        self._reporter.refinery.close()
        self._crew.close()

    def _timed(self, reports: list[Told]) -> list[Told]:
        period_s = min(self._stored.period_s, self._optics.period_s)
        rolling_s = (self._settings.rolling_shutter or 0) * period_s
        reports = [at_row_times(report, rolling_s, period_s, self._history.height) for report in reports]
        return [self._scaling.undone(report) for report in reports]

    def _take(self, exposures: list[ExposedFrame]) -> list[Report]:
        reports: list[Report] = []
        for exposure in exposures:
            if self._exposed.last is None:
                self._exposed = Pace(self._stored.period_s * self._exposures.frames_per_exposure)
            self._exposed.add(exposure.number, exposure.time)
            self._optics.period_s = self._exposed.period_s
            if self._learning is None:
                reports += self._search(exposure)
                continue
            self._learning.append(exposure)
            if self._resumes(exposure):
                reports += self._begin_search(is_resumed=True)
            elif len(self._learning) in (LEARNING_FRAMES, MAX_LEARNING_FRAMES):
                reports += self._learn(may_wait=len(self._learning) < MAX_LEARNING_FRAMES)
        if self._learning is None:
            self._count_as_searched()
        return reports

    def _count_as_searched(self) -> None:
        self._frames_searched, self._frames_waiting = self._frames_searched + self._frames_waiting, 0

    def _end_search(self, again_from_time: float) -> list[Report]:
        """The frames from that time on will be searched again."""
        waiting, reports = self._learning or [], []
        if len(waiting) >= MIN_LEARNING_FRAMES and waiting[0].time < again_from_time:
            reports = self._learn()
        if self._learning is None:
            self._count_as_searched()
            threshold_sigma = self._false_rate.threshold_sigma
            if self._blind and self._seeks_tracks:
                bright, decoys, dark = self._blind.cues(flush=True)
                self._consider(bright)
                self._false_rate.consider(decoys, None)
                self._mirror.consider(dark, threshold_sigma)
            self._reporter.take_mirrored(self._mirror.close_all())
            legs = self._follower.consider_streaks(self._streaks.cues(flush=True)) if self._streaks else []
            self._reporter.take(self._follower.close_all() + legs, again_from_time)
            if self._weak:
                self._weak.take(self._weak.follower.close_all())
                self._weak.collect(wait=True)
                self._weak.follower.closed.clear()
        for follower in (self._follower, self._mirror):
            follower.closed.clear()
        self._learning, self._exposed = [], Pace(self._optics.period_s)
        return reports + self._reporter.reports(wait=True)

    def _resumes(self, exposure: ExposedFrame) -> bool:
        """After a short pause, such as a reconnection, what was learnt of the sky is kept if it still fits."""
        (paused_time, frames_per_exposure), self._pause = self._pause, (-math.inf, 0.0)
        is_alike = frames_per_exposure == self._exposures.frames_per_exposure
        is_soon = 0 < exposure.time - paused_time < self._max_pause_s
        return is_alike and is_soon and self._background.still_fits(exposure.pixels)

    def _learn(self, may_wait: bool = False) -> list[Report]:
        is_waiting = self._background.start([exposure.pixels for exposure in self._learning or ()], may_wait)
        return [] if is_waiting else self._begin_search(is_resumed=False)

    def _begin_search(self, is_resumed: bool) -> list[Report]:
        exposures, self._learning, self._streaks = deque(self._learning or ()), None, None
        touched, self._touched = self._touched, list
        touched()
        self._history.restart(exposures[0].number)
        for rate in (self._false_rate, self._reporter.mirror_rate):
            rate.restart(exposures[0].number, is_resumed)
        if self._cluster:
            self._cluster.restart(self._background.maps.mean, self._background.maps.variance)
        if self._blind:
            self._blind.restart()
        if self._optics.period_s > SLOW_PERIOD_S:
            from detect.search.streaks.front_end import StreakFrontEnd  # brings SciPy, which is slow to load

            self._streaks = StreakFrontEnd(self._history, self._background, _TRACK_WAIT_FRAMES * self._seeks_tracks)
        # Each frame is let go as the history takes it in, so that both are never held in full.
        return [report for _ in range(len(exposures)) for report in self._search(exposures.popleft())]

    @property
    def _seeks_tracks(self) -> bool:
        return self._optics.period_s < _NO_TRACKS_S

    def _search(self, exposure: ExposedFrame) -> list[Report]:
        while self._history.newest + 1 < exposure.number:
            self._step(None)
        self._step(exposure)
        return self._reporter.alerts()

    def _take_in(self, exposure: ExposedFrame | None) -> int:
        seq = self._history.advance(exposure.time if exposure else None)
        self._history.stored_seqs[seq % COUNTS_FRAMES] = exposure.seq if exposure else 0
        self._background.push(exposure.pixels if exposure else None)
        return seq

    def _step(self, exposure: ExposedFrame | None) -> None:
        """Known tracks claim their pixels first, then the cluster front end the bright ones, then the blind search."""
        follower, reporter, lap = self._follower, self._reporter, self._stopwatch.lap
        self._stopwatch.start()
        seq = self._take_in(exposure)
        reporter.frozen_share = self._exposures.frozen_share
        lap("background")
        if self._blind:
            self._blind.wait()
        reporter.take_mirrored(self._mirror.follow())
        reporter.take(follower.follow())
        if self._weak:
            self._weak.take(self._weak.follower.follow())
        lap("follow")
        if self._cluster and exposure and self._seeks_tracks:
            follower.consider(self._cluster.cues(), self._false_rate.threshold_sigma)
            lap("cluster")
        if self._blind and self._shedding_step < MAX_SHEDDING and self._seeks_tracks:
            self._search_blindly(self._blind, seq)
        if self._streaks:
            reporter.take(follower.consider_streaks(self._streaks.cues(searching=self._shedding_step < MAX_SHEDDING)))
            lap("streaks")

    def _search_blindly(self, blind: BlindFrontEnd, seq: int) -> None:
        false_rate, lap = self._false_rate, self._stopwatch.lap
        sought = list(compress(Sought, (True, false_rate.seeks(seq), self._reporter.seeks_mirrored(seq))))
        blind.threshold_sigma = self.weak_threshold_sigma
        if not blind.lags:
            blind.start(sought)
        bright, decoys, dark = blind.cues()
        lap("search")
        self._consider(bright)
        lap("confirm")
        false_rate.consider(decoys, seq)
        self._mirror.consider(dark, false_rate.threshold_sigma)
        self._reporter.weigh_false_rate(seq)
        lap("decoys")
        if self.measures_completeness:
            self._trials.run_if_due(false_rate.threshold_sigma, self._follower.tracks_found)
        lap("trials")
        if blind.lags:
            blind.start(sought)
        lap("transform")

    def _consider(self, cues: list[Cue]) -> None:
        self._follower.consider(cues, self._false_rate.threshold_sigma)
        if self._weak:
            self._weak.consider(cues)

    def _faintest_sum_counts(self) -> float:
        """Of a meteor of 10 frames at 10 pixels a frame. Half are found a little above the threshold."""
        noise_counts = self._background.noise_counts * self._background.variance_in_sums**0.5
        streak_px = streak_area_px(self._optics.psf.usual_sigma_px, _USUAL_PX_PER_FRAME)
        snr = _HALF_FOUND_THRESHOLDS * self._false_rate.threshold_sigma
        return snr * noise_counts * math.sqrt(streak_px / _USUAL_FRAMES)

    def _settled_time(self) -> float | None:
        if self._learning is not None or self._exposed.last is None:
            return self._finished_time
        # A seed that still waits may grow back to the oldest of the recent frames.
        undecided_frames = RECENT_FRAMES * self._seeks_tracks
        if self._streaks:
            undecided_frames = max(undecided_frames, self._history.newest + 1 - self._streaks.oldest_undecided)
        return min(self._exposed.last[1] - undecided_frames * self._optics.period_s, self._reporter.earliest_time)


def compile_kernels(settings: DetectionSettings | None = None) -> None:
    """Compile every kernel on all cores, or load it from the cache.

    With settings, only those that a search of a plain sky needs. Any other is then compiled at its first call.
    """
    kernels = KERNELS
    if settings:
        idle = {"cluster": "detect.search.blind.", "blind": "detect.search.cluster."}.get(settings.detector, ())
        kernels = [each for each in KERNELS if each not in RARE_KERNELS and not each.__module__.startswith(idle)]
    compile_together(kernels, usable_cores())
