"""The detector: frames in, alerts and events out."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from calibration.psf import HALF_WIDTH_PER_SIGMA, PsfMap, streak_area_px
from detect.background.first_frames import LEARNING_FRAMES, MAX_LEARNING_FRAMES, MIN_LEARNING_FRAMES
from detect.background.model import Background
from detect.judge.weights import Weights, shipped_weights
from detect.model.claims import FREE
from detect.model.counts_ring import NARROW_TOP
from detect.model.evidence import Evidence
from detect.model.history import COUNTS_FRAMES, MAX_SIDE_PX, MIN_SIDE_PX, SEARCH_FRAMES, History
from detect.model.optics import Optics
from detect.model.pace import Pace
from detect.model.reports import MeasuredEvent, Report, TrackProgress
from detect.model.settings import DetectionSettings
from detect.readings import Readings
from detect.sensor.correct import Correction, require_shape
from detect.sensor.exposures import ExposedFrame, Exposures
from detect.sensor.scaling import Scaling
from detect.sensor.shutter import Told, at_row_times
from detect.stages import MAX_SHEDDING, Stages
from detect.tracks.tools import TrackTools
from detect.tracks.track import Track
from kernels.compiling import compile_together
from kernels.cores import usable_cores
from kernels.crew import Crew
from kernels.decorators import KERNELS, RARE_KERNELS, Array

if TYPE_CHECKING:
    from calibration.plate import Plate

__all__ = ["MAX_SHEDDING", "Detector", "Readings", "compile_kernels"]

MAX_GAP_FRAMES = 32  # a longer gap or blank ends the stream
_USUAL_FRAMES, _USUAL_PX_PER_FRAME, _HALF_FOUND_THRESHOLDS = 10, 10, 1.09  # the last as measured in plain noise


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
        self._optics = Optics(PsfMap((width, height), psf_sigma_px), settings.frame_period_s)
        self._exposures = Exposures(settings, history.mask, self._crew)
        self._tools = TrackTools.of(settings, history, self._background, self._optics, 1.0)
        weights = None if on_evidence else weights or shipped_weights()
        self._stages = Stages(settings, self._tools, self._crew, weights, weak_per_hour, clock)
        self._reporter, self._false_rate = self._stages.reporter, self._stages.reporter.false_rate
        self._reporter.on_evidence = on_evidence
        self._learning: list[ExposedFrame] | None = []
        self._stored, self._exposed = Pace(settings.frame_period_s), Pace(settings.frame_period_s)
        self._frames_searched = self._frames_unsearched = self._frames_waiting = 0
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
        if self._learning is None and self._exposed.last and not self._stages.streaks:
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
        self._stages.follow_psf()

    def set_plate(self, plate: "Plate | None") -> None:
        """With a plate, paths follow great circles and speeds are judged in degrees a second."""
        self._optics.plate = plate
        self._stages.follow_plate()

    def set_shedding(self, step: int) -> None:
        """Trade depth for time: 0 searches in full, 1 grows fewer seeds, 2 also skips windows, 3 is cluster only."""
        if not 0 <= step <= MAX_SHEDDING:
            raise ValueError(f"the shedding step must be 0 to {MAX_SHEDDING}, not {step}")
        self._stages.set_shedding(step)

    def set_hurry(self, hurries: bool) -> None:
        """One thread takes the least CPU, and all of them the least time. It changes no result."""
        self._crew.threads = self._crew.most_threads if hurries else 1

    def readings(self) -> Readings:
        coverage = self._background.coverage
        return Readings(
            self._frames_searched,
            self._frames_unsearched,
            self._reporter.refinery.fits_failed,
            self._stages.blind.seeds_dropped if self._stages.blind else 0,
            self._stages.follower.cues_dropped,
            self._stages.shedding_step,
            round(coverage.area_share, 3),
            round(coverage.time_share, 3),
            coverage.blinded,
            self._background.noise_counts if self._frames_searched else None,
            self._stages.stopwatch.stage_ms(),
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
        return self._stages.follower.tracks_found > 0

    @property
    def is_blinded(self) -> bool:
        return self._background.coverage.blinded

    @property
    def period_s(self) -> float:
        return self._optics.period_s

    @property
    def measures_completeness(self) -> bool:
        """It takes a blind search at full depth, and a plate that knows the horizon."""
        return self._stages.measures_completeness

    def take_trials(self) -> tuple[Array, Array] | None:
        """A coarse map of the sigmas that a count of light gives, and the trials since the last call."""
        return self._stages.trials.take() if self._frames_searched and self.measures_completeness else None

    @property
    def weak_threshold_sigma(self) -> float:
        return self._stages.weak_threshold_sigma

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
        tracks = self._timed([*self._stages.weak.finished()]) if self._stages.weak else []
        return [track for track in tracks if isinstance(track, MeasuredEvent)]

    def close(self) -> None:
        self._stages.close()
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
            self._stages.end_stream(again_from_time)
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
        exposures, self._learning = deque(self._learning or ()), None
        touched, self._touched = self._touched, list
        touched()
        self._history.restart(exposures[0].number)
        self._stages.begin_stream(is_resumed)
        # Each frame is let go as the history takes it in, so that both are never held in full.
        return [report for _ in range(len(exposures)) for report in self._search(exposures.popleft())]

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
        self._stages.stopwatch.start()
        self._take_in(exposure)
        self._reporter.frozen_share = self._exposures.frozen_share
        self._stages.stopwatch.lap("background")
        self._stages.search(came=exposure is not None)

    def _faintest_sum_counts(self) -> float:
        """Of a meteor of 10 frames at 10 pixels a frame. Half are found a little above the threshold."""
        noise_counts = self._background.noise_counts * self._background.variance_in_sums**0.5
        streak_px = streak_area_px(self._optics.psf.usual_sigma_px, _USUAL_PX_PER_FRAME)
        snr = _HALF_FOUND_THRESHOLDS * self._false_rate.threshold_sigma
        return snr * noise_counts * math.sqrt(streak_px / _USUAL_FRAMES)

    def _settled_time(self) -> float | None:
        if self._learning is not None or self._exposed.last is None:
            return self._finished_time
        undecided_frames = self._stages.undecided_frames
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
