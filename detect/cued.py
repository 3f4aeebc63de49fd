"""The cued detector: frames and other sites' cues in, and for each cue an answer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from calibration.picks import MeasuredPick
from detect.detector import Detector
from detect.judge.reporter import measured_event
from detect.model.claims import FREE
from detect.model.flights import CuedFlights
from detect.model.history import RECENT_FRAMES
from detect.model.reports import MeasuredEvent, Report
from detect.model.settings import DetectionSettings
from detect.refine.refinery import Refinery
from detect.search.cued.family import FlightFamily
from detect.search.cued.front_end import MAX_LATE_S, CuedFrontEnd
from detect.sensor.exposures import ExposedFrame
from detect.tracks.cued import best_sighting
from detect.tracks.follower import Leg
from detect.tracks.matched_filter import Sighting
from detect.tracks.track import Track
from kernels.decorators import Array

_LEAD_FRAMES, _TAIL_FRAMES = 10, 4  # that a look needs before the cue, for its controls, and after it
_BASELINE_FRAMES = 36  # more before that, where the sky has to be learnt
_LEARNING_COST_FRAMES = 90  # with those, learning takes as long as searching so many
_LEAST_COVERED_SHARE = 0.01
_WAKE_SNR, _WAKE_FRAMES, _KNOWN_S = 12, 12, 4.0


@dataclass
class Answer:
    """`score` is None until the frames of its time have been searched. `null_scores` are those of other times."""

    covered_share: float
    dimming: float
    middle: tuple[float, float]  # of the pixels that it may cross
    is_due: bool = False  # its time has passed, with or without frames
    score: float | None = None
    null_scores: list[float] = field(default_factory=list)
    counts_per_sigma: float | None = None  # in its brightest frame, of a flight that scores one sigma
    event: MeasuredEvent | None = None

    @property
    def is_sought(self) -> bool:
        return self.covered_share >= _LEAST_COVERED_SHARE


class _PlannedLook(NamedTuple):
    begin_time: float
    due_time: float
    shift_s: float
    family: FlightFamily
    least_score: float
    answer: Answer


class CuedDetector(Detector):
    """It reports nothing by itself. `known` are the tracks that this camera has found, which it does not look into."""

    _max_gap_frames = 64  # that are skipped between two looks; the stars drift a quarter of a pixel meanwhile
    _search_frames, _max_pause_s = RECENT_FRAMES, 0.0

    def __init__(
        self, settings: DetectionSettings, known: Sequence[Sequence[MeasuredPick]], *frames: Any, **options: Any
    ) -> None:
        super().__init__(settings.model_copy(update={"detector": "cluster"}), *frames, **options)
        self._stages.cluster, self._front_end = None, CuedFrontEnd(self._history, self._optics)
        self._refinery = Refinery(settings, self._tools)
        self._known = sorted((_KnownTrack(each) for each in known if len(each) > 1), key=lambda each: each.first_time)
        self._looks: list[_PlannedLook] = []

    def expect(self, flights: CuedFlights, null_shifts_s: Sequence[float], least_score: float) -> Answer:
        """The answer is filled in as its frames come. What reaches `least_score` is measured."""
        rolling_s = (self._settings.rolling_shutter or 0) * self.period_s
        late_s = rolling_s * (np.arange(self._history.height) / self._history.height - (rolling_s < 0))
        family = FlightFamily(flights, self._history.mask, late_s)
        y, x = (float(axis.mean()) if len(axis) else 0.0 for axis in family.pixels_in_view)
        answer = Answer(family.covered_share, family.dimming, (x, y))
        if answer.is_sought:
            doubt_s = min(3 * flights.clock_error_s, MAX_LATE_S)
            begin_time, due_time = family.begin_time - doubt_s, family.end_time + doubt_s + _TAIL_FRAMES * self.period_s
            self._looks += [
                _PlannedLook(begin_time + s, due_time + s, s, family, least_score, answer) for s in (0, *null_shifts_s)
            ]
            self._looks.sort(key=lambda look: look.due_time)
        return answer

    def spans(self) -> list[tuple[float, float]]:
        """The times whose frames are needed. Push those, and then finish."""
        spans: list[tuple[float, float]] = []
        period_s = self.period_s
        for look in sorted(self._looks, key=lambda look: look.begin_time):
            begin_time, end_time = look.begin_time - _LEAD_FRAMES * period_s, look.due_time + 2 * period_s
            bridged_time = spans[-1][1] + (self._max_gap_frames - 2) * period_s if spans else -math.inf
            if spans and begin_time < spans[-1][1] + period_s:
                begin_time, end_time = spans[-1][0], max(end_time, spans.pop()[1])
            elif begin_time < bridged_time + _LEARNING_COST_FRAMES * period_s:
                begin_time = min(begin_time, bridged_time)
            else:
                begin_time -= _BASELINE_FRAMES * period_s
            spans.append((begin_time, end_time))
        return spans

    def close(self) -> None:
        self._refinery.close()
        super().close()

    def _learn(self, may_wait: bool = False) -> list[Report]:
        self._front_end.restart()
        return super()._learn(may_wait)

    def _step(self, exposure: ExposedFrame | None) -> None:
        seq = self._take_in(exposure)
        if exposure:
            self._known = [known for known in self._known if known.last_time + _KNOWN_S > exposure.time]
            for known in takewhile(lambda known: known.first_time - _KNOWN_S < exposure.time, self._known):
                if claim := known.claim(exposure.time, self.period_s, self._optics.psf.usual_sigma_px):
                    self._history.claim(seq, *claim, FREE + 1)
            self._front_end.take_frame()
            self._look_until(exposure.time)

    def _end_search(self, again_from_time: float) -> list[Report]:
        if self._learning is None and self._exposed.last and again_from_time == math.inf:
            self._look_until(self._exposed.last[1] + 3 * _TAIL_FRAMES * self.period_s)
        return super()._end_search(again_from_time)

    def _look_until(self, time: float) -> None:
        while self._looks and self._looks[0].due_time <= time:
            _, _, shift_s, family, least_score, answer = self._looks.pop(0)
            found = best_sighting(family, shift_s, self._front_end, self._tools, self._settings.min_frames)
            answer.is_due = not shift_s
            if found and shift_s:
                answer.null_scores.append(found.score)
            elif found:
                answer.score, answer.counts_per_sigma = found.score, self._counts_per_sigma(family)
                if found.sighting and found.score >= least_score:
                    answer.event = self._measured(found.sighting)

    def _measured(self, sighting: Sighting) -> MeasuredEvent | None:
        track = Track(0, FREE, sighting, self._tools)
        track.follow()
        self._refinery.submit(Leg(track, list(track.steps), True), may_be_meteor=True)
        (refined,) = self._refinery.finished(wait=True)
        if len(refined.picks) < self._settings.min_frames:
            return None
        (event,) = self._timed([measured_event(refined, track, kind="meteor")])
        return event if isinstance(event, MeasuredEvent) else None

    def _counts_per_sigma(self, family: FlightFamily) -> float | None:
        times = np.arange(family.begin_time, family.end_time + self.period_s / 2, self.period_s)
        steps_px = abs(np.diff(family.heads(family.middle_time + np.array([0, self.period_s])), axis=0))
        steps_px = steps_px[(steps_px > 0) & (steps_px < self._history.width)]
        counts = self.counts_per_sigma(*family.pixels_in_view, float(np.median(steps_px))) if len(steps_px) else None
        return counts and counts / float(np.linalg.norm(family.light(times)))


class _KnownTrack:
    def __init__(self, picks: Sequence[MeasuredPick]) -> None:
        self._times: Array = np.array([pick.time for pick in picks])
        self._places: Array = np.array([complex(pick.x, pick.y) for pick in picks])
        self.first_time, self.last_time = picks[0].time, picks[-1].time
        self._snr = max(pick.snr or 0 for pick in picks)

    def claim(self, time: float, period_s: float, psf_px: float) -> tuple[complex, complex, float] | None:
        """The line that it may light in a frame, with its wake, and how far from that."""
        has_wake = self._snr > _WAKE_SNR
        if not self.first_time - 4 * period_s < time < self.last_time + (_WAKE_FRAMES if has_wake else 3) * period_s:
            return None
        tail = self._at(min(self.first_time, time) - period_s if has_wake else time - period_s)
        head = self._at(min(time, self.last_time + 3 * period_s) + 2.5 * period_s)
        return tail, head, 1 + psf_px * math.sqrt(4 + 2 * math.log1p(self._snr**2 / 16)) + min(self._snr / 50, 40)

    def _at(self, time: float) -> complex:
        below = min(max(int(np.searchsorted(self._times, time)) - 1, 0), len(self._times) - 2)
        share = (time - self._times[below]) / max(self._times[below + 1] - self._times[below], 1e-6)
        return complex(self._places[below] + (self._places[below + 1] - self._places[below]) * share)
