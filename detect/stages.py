"""What is done with each whitened frame: the front ends, the tracks, and the measures of noise and completeness."""

import math
from collections.abc import Callable
from itertools import compress
from typing import TYPE_CHECKING

from detect.judge.reporter import Reporter
from detect.judge.trials import TrialRunner
from detect.judge.weak import WeakTracks
from detect.judge.weights import Weights
from detect.model.history import RECENT_FRAMES
from detect.model.motion import Cue
from detect.model.settings import SLOW_PERIOD_S, DetectionSettings
from detect.model.stopwatch import Stopwatch
from detect.search.blind.front_end import BlindFrontEnd
from detect.search.blind.search import Sought
from detect.search.cluster.front_end import ClusterFrontEnd
from detect.tracks.follower import TrackFollower
from detect.tracks.tools import TrackTools
from kernels.crew import Crew

if TYPE_CHECKING:
    from detect.search.streaks.front_end import StreakFrontEnd

MAX_SHEDDING = 3
_NO_TRACKS_S = 2.0  # with frames so far apart, only stars and traffic make tracks
_TRACK_WAIT_FRAMES = 16  # the blind search has found a track by then
_PSF_TOLERANCE = 0.04  # a filter this far off loses a thousandth of its signal to noise
_SLOW_DEG_PER_S = 2.0  # few meteors are slower, and those that are bright are still found
_SECOND_SPEED_PX_PER_FRAME = 1.8  # from here on the blind search needs no speed of 1


class Stages:
    """Without `weights` nothing is a meteor."""

    def __init__(
        self,
        settings: DetectionSettings,
        tools: TrackTools,
        crew: Crew,
        weights: Weights | None,
        weak_per_hour: float,
        clock: Callable[[], float] | None,
    ) -> None:
        history, background, optics = tools[:3]
        self._settings, self._history, self._background, self._optics = settings, history, background, optics
        self.cluster = ClusterFrontEnd(settings, history, crew) if settings.detector != "blind" else None
        psf_sigma_px = optics.psf.usual_sigma_px
        self.blind = BlindFrontEnd(settings, history, psf_sigma_px, crew) if settings.detector != "cluster" else None
        self.streaks: StreakFrontEnd | None = None
        self.follower = TrackFollower(settings, tools)
        self._mirror = TrackFollower(settings, TrackTools.of(settings, history, background, optics, -1.0), claims=False)
        self.reporter = reporter = Reporter(settings, tools, self.follower, weights)
        self._false_rate = reporter.false_rate
        self.trials = TrialRunner(settings, tools, reporter.is_meteor)
        self.weak = WeakTracks(settings, tools, self.follower, reporter, weak_per_hour) if weak_per_hour else None
        self.stopwatch, self.shedding_step = Stopwatch(clock), 0

    @property
    def measures_completeness(self) -> bool:
        plate, is_wanted = self._optics.plate, self._settings.measure_completeness
        return bool(
            is_wanted and self.blind and plate and plate.has_horizon and not (self.streaks or self.shedding_step)
        )

    @property
    def weak_threshold_sigma(self) -> float:
        return self.weak.threshold_sigma if self.weak else self._false_rate.threshold_sigma

    @property
    def undecided_frames(self) -> int:
        """The latest, in which a track may yet be found. A seed that waits may grow back to the oldest recent one."""
        frames = RECENT_FRAMES * self._seeks_tracks
        return max(frames, self._history.newest + 1 - self.streaks.oldest_undecided) if self.streaks else frames

    def follow_psf(self) -> None:
        sigma_px = self._optics.psf.usual_sigma_px
        if self.blind and abs(sigma_px / self.blind.psf_sigma_px - 1) > _PSF_TOLERANCE:
            self.blind.set_psf(sigma_px)

    def follow_plate(self) -> None:
        optics = self._optics
        if self.blind and not self._settings.slowest_meteor_px_per_frame:
            scale = optics.degrees_per_px(complex(*optics.psf.size) / 2, 1) or math.inf
            self.blind.searches_slow = _SLOW_DEG_PER_S * optics.period_s / scale < _SECOND_SPEED_PX_PER_FRAME

    def set_shedding(self, step: int) -> None:
        step = step if self.cluster else min(step, MAX_SHEDDING - 1)
        if self.blind and step != self.shedding_step:
            if self.shedding_step == MAX_SHEDDING:
                self.blind.restart()
            self.blind.economise(fewer_seeds=step >= 1, fewer_windows=step >= 2)
            self.shedding_step = step

    def begin_stream(self, is_resumed: bool) -> None:
        """Call it when the history has been restarted."""
        for rate in (self._false_rate, self.reporter.mirror_rate):
            rate.restart(self._history.first, is_resumed)
        if self.cluster:
            self.cluster.restart(self._background.maps.mean, self._background.maps.variance)
        if self.blind:
            self.blind.restart()
        self.streaks = None
        if self._optics.period_s > SLOW_PERIOD_S:
            from detect.search.streaks.front_end import StreakFrontEnd  # brings SciPy, which is slow to load

            self.streaks = StreakFrontEnd(self._history, self._background, _TRACK_WAIT_FRAMES * self._seeks_tracks)

    def search(self, came: bool) -> None:
        """Known tracks claim their pixels first, then the cluster front end the bright ones, then the blind search."""
        follower, reporter, lap = self.follower, self.reporter, self.stopwatch.lap
        if self.blind:
            self.blind.wait()
            lap("search")
        reporter.take_mirrored(self._mirror.follow())
        reporter.take(follower.follow())
        if self.weak:
            self.weak.take(self.weak.follower.follow())
        lap("follow")
        if self.cluster and came and self._seeks_tracks:
            follower.consider(self.cluster.cues(), self._false_rate.threshold_sigma)
            lap("cluster")
        if self.blind and self.shedding_step < MAX_SHEDDING and self._seeks_tracks:
            self._search_blindly(self.blind, self._history.newest)
        if self.streaks:
            reporter.take(follower.consider_streaks(self.streaks.cues(searching=self.shedding_step < MAX_SHEDDING)))
            lap("streaks")

    def end_stream(self, again_from_time: float) -> None:
        """Closes every track. The frames from that time on will be searched again."""
        threshold_sigma = self._false_rate.threshold_sigma
        if self.blind and self._seeks_tracks:
            bright, decoys, dark = self.blind.cues(flush=True)
            self._consider(bright)
            self._false_rate.consider(decoys, None)
            self._mirror.consider(dark, threshold_sigma)
        self.reporter.take_mirrored(self._mirror.close_all())
        legs = self.follower.consider_streaks(self.streaks.cues(flush=True)) if self.streaks else []
        self.reporter.take(self.follower.close_all() + legs, again_from_time)
        if self.weak:
            self.weak.take(self.weak.follower.close_all())
            self.weak.collect(wait=True)
            self.weak.follower.closed.clear()
        for follower in (self.follower, self._mirror):
            follower.closed.clear()

    def close(self) -> None:
        if self.weak:
            self.weak.refinery.close()
        self.reporter.refinery.close()

    @property
    def _seeks_tracks(self) -> bool:
        return self._optics.period_s < _NO_TRACKS_S

    def _search_blindly(self, blind: BlindFrontEnd, seq: int) -> None:
        false_rate, lap = self._false_rate, self.stopwatch.lap
        sought = list(compress(Sought, (True, false_rate.seeks(seq), self.reporter.seeks_mirrored(seq))))
        blind.threshold_sigma = self.weak_threshold_sigma
        if not blind.lags:
            blind.start(sought)
        lap("transform")
        bright, decoys, dark = blind.cues()
        lap("search")
        self._consider(bright)
        lap("confirm")
        false_rate.consider(decoys, seq)
        self._mirror.consider(dark, false_rate.threshold_sigma)
        self.reporter.weigh_false_rate(seq)
        lap("decoys")
        if self.measures_completeness:
            self.trials.run_if_due(false_rate.threshold_sigma, self.follower.tracks_found)
        lap("trials")
        if blind.lags:
            blind.start(sought)
            lap("search")

    def _consider(self, cues: list[Cue]) -> None:
        self.follower.consider(cues, self._false_rate.threshold_sigma)
        if self.weak:
            self.weak.consider(cues)
