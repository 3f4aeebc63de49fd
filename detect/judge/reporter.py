"""Puts each track to the judge, in flight and when it is over, and makes the alerts, events and retractions."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from detect.judge.false_rate import FalseRate
from detect.judge.gathering import Circumstances, evidence_of
from detect.judge.mirror import MirrorRate
from detect.judge.overrating import Overrating
from detect.judge.verdict import Limits, Verdict, judge
from detect.judge.weights import Weights
from detect.model.duplicates import same_meteor
from detect.model.evidence import Evidence
from detect.model.reports import MeasuredEvent, Report, Retraction, TrackAlert, TrackProgress
from detect.model.settings import DetectionSettings
from detect.refine.in_flight import picks_since, waypoints_of
from detect.refine.refinery import Refined, Refinery
from detect.refine.tracing import on_smooth_path
from detect.tracks.follower import Leg, TrackFollower
from detect.tracks.tools import TrackTools
from detect.tracks.track import Track

_DOUBT_PROBABILITY = 0.02  # below it a track is not fitted, and no one waits for it
_NOTHING_THERE = ("noise", "scenery")  # beyond doubt, these are counted and not reported
_WANDERERS = ("insect", "bird")
_FROZEN_SHARE = 0.25  # a sensor's own noise repeats so many of its pixels only if it is about one count
_AGAIN_FRAMES = 32  # a track in flight is judged ever more rarely, down to this


@dataclass
class _OpenCase:
    track: Track
    opened_seq: int
    judged_stop: int = 0
    alerted: bool = False
    told_stop: int = 0  # its picks before this frame have been handed out
    weighed_stop: int = 0
    meteor_probability: float = 0.0  # on the frames before `weighed_stop`
    may_be_meteor: bool = True
    dismissal: str | None = None
    evidence: Evidence | None = None
    verdict: Verdict | None = None
    false_per_hour: float | None = None


class Reporter:
    """Without `weights` nothing is a meteor. `on_evidence` is shown every record that is gathered, to fit them to."""

    def __init__(
        self, settings: DetectionSettings, tools: TrackTools, follower: TrackFollower, weights: Weights | None
    ) -> None:
        self._settings, self._follower, self._weights = settings, follower, weights
        self._history, self._optics = tools.history, tools.optics
        self._overrating = overrating = Overrating()
        self.false_rate = FalseRate(settings, tools, overrating)
        self.mirror_rate = MirrorRate(settings, overrating, tools.history.mask.size)
        self.refinery = Refinery(settings, tools)
        self.on_evidence: Callable[[Track, Evidence], None] | None = None
        self.frozen_share = 0.0
        self.tracks_dismissed = 0
        self._cases: dict[int, _OpenCase] = {}
        self._latest: deque[MeasuredEvent] = deque(maxlen=16)
        self._searched_before: list[MeasuredEvent] = []

    @property
    def earliest_time(self) -> float:
        """When the earliest meteor began that has not been reported."""
        tracks = (track for track in self._follower.tracks if self._case(track).may_be_meteor)
        begins = (step.time for track in tracks for step in track.steps if step.light)
        return min([self.refinery.earliest_time, *begins])

    @property
    def false_per_hour(self) -> float | None:
        """That noise gives at the present limits."""
        return self._per_hour(self.false_rate.threshold_sigma, self.mirror_rate.least_log_odds)

    def has_alert_before(self, time: float) -> bool:
        tracks = (track for track in self._follower.tracks if self._case(track).alerted)
        return any((track.past or track.steps)[0].time < time for track in tracks)

    def alerts(self) -> list[Report]:
        """Of the tracks that are now taken for meteors, on what is known so far."""
        alerts: list[Report] = []
        for track in self._follower.tracks:
            case = self._case(track)
            age = self._history.newest - case.opened_seq
            is_due = age % _AGAIN_FRAMES == 0 or (age.bit_count() == 1 and not case.alerted)
            if is_due and case.judged_stop != track.stop:
                case.judged_stop, verdict = track.stop, self._judged(track, is_over=False)[1]
                case.weighed_stop, case.meteor_probability = track.stop, verdict.meteor_probability
                case.may_be_meteor = case.alerted or self._is_in_doubt(verdict)
                if verdict.kind == "meteor" and not case.alerted:
                    case.alerted, case.told_stop, picks = True, track.stop, picks_since(track, track.first)
                    alerts.append(TrackAlert(track.number, picks, case.meteor_probability, waypoints_of(track)))
        return alerts

    def progress(self) -> list[TrackProgress]:
        """Judging takes half a frame's work, so a track is weighed again only when it has grown twice as long."""
        news = []
        for case in (self._cases.get(track.number) for track in self._follower.tracks):
            if case and case.alerted and (picks := picks_since(track := case.track, case.told_stop)):
                if track.stop - case.weighed_stop >= case.weighed_stop - track.first:
                    verdict = self._verdict(evidence_of(track, self._circumstances(is_over=False)))
                    case.weighed_stop, case.meteor_probability = track.stop, verdict.meteor_probability
                case.told_stop = track.stop
                news.append(TrackProgress(track.number, picks, case.meteor_probability, waypoints_of(track)))
        return news

    def take(self, legs: Iterable[Leg], searched_again_from: float = math.inf) -> None:
        """Tracks that begin from that time on are given up, since their frames will be searched again."""
        for leg in legs:
            track, case = leg.track, self._case(leg.track)
            if leg.last and not track.past and track.steps[0].time >= searched_again_from:
                case.dismissal = "its frames are searched again, as they were exposed"
            elif leg.last:
                case.evidence, case.verdict = self._judged(track, is_over=True)
                case.may_be_meteor = self._is_in_doubt(case.verdict)
                if not track.streaks:
                    case.false_per_hour = self._per_hour(track.significance, case.verdict.log_odds)
                # The decoys of its own frames have only now been counted.
                if track.significance < self.false_rate.threshold_sigma and not track.streaks:
                    case.dismissal = "the noise of its frames makes such tracks too often"
                elif case.verdict.kind in _NOTHING_THERE and not case.may_be_meteor:
                    case.dismissal = f"{case.verdict.kind}: {case.verdict.reason}"
            self.refinery.submit(leg, case.may_be_meteor and not case.dismissal)

    def seeks_mirrored(self, seq: int) -> bool:
        has_bursts = self.frozen_share > _FROZEN_SHARE or self.false_rate.falls_short
        return bool(self._weights) and self.mirror_rate.seeks(seq, has_bursts, self._optics.period_s)

    def weigh_false_rate(self, seq: int) -> None:
        """Call it for each frame of the blind search."""
        if seq % _AGAIN_FRAMES == 0 and self._weights:
            per_hour = min(self.false_per_hour or 0, self._settings.false_per_hour) * self._overrating.factor
            self._overrating.pass_time(_AGAIN_FRAMES * self._optics.period_s, per_hour)

    def take_mirrored(self, legs: Iterable[Leg]) -> None:
        for track in (leg.track for leg in legs if leg.last):
            if self._weights and track.significance >= self.false_rate.threshold_sigma:
                evidence = evidence_of(track, self._circumstances(is_over=True))
                if self._weights.rival(evidence) == "noise":
                    self.mirror_rate.count((track.first + track.stop) / 2, self._weights.log_odds(evidence))

    def is_meteor(self, trial: Track) -> bool:
        evidence = evidence_of(trial, self._circumstances(is_over=True))
        return self._verdict(evidence).kind == "meteor"

    def may_be_weak(self, track: Track) -> bool:
        """Whether only its faintness speaks against a meteor."""
        return self._verdict(evidence_of(track, self._circumstances(is_over=True))).kind in ("meteor", "noise")

    def reports(self, wait: bool = False) -> list[Report]:
        return [report for refined in self.refinery.finished(wait) for report in self._concluded(refined)]

    def expect_again(self) -> None:
        """The latest frames will be searched again, and what they gave already is not to be reported twice."""
        self._searched_before = list(self._latest)

    def _case(self, track: Track) -> _OpenCase:
        if track.number not in self._cases:
            self._cases[track.number] = _OpenCase(track, self._history.newest)
        return self._cases[track.number]

    def _circumstances(self, is_over: bool) -> Circumstances:
        others = (*self._follower.tracks, *self._follower.closed) if self._settings.duplicates.merge else ()
        return Circumstances(is_over, self.false_rate.threshold_sigma, self.frozen_share, others)

    def _judged(self, track: Track, is_over: bool) -> tuple[Evidence, Verdict]:
        evidence = evidence_of(track, self._circumstances(is_over))
        if self.on_evidence:
            self.on_evidence(track, evidence)
        return evidence, self._verdict(evidence, explains=is_over)

    def _verdict(self, evidence: Evidence, explains: bool = False) -> Verdict:
        if self._weights is None:
            return Verdict("noise", "there are no weights", -math.inf)
        limits = Limits(self.mirror_rate.least_log_odds, self._settings.slowest_meteor_px_per_frame)
        return judge(evidence, self._weights, limits, explains)

    @staticmethod
    def _is_in_doubt(verdict: Verdict) -> bool:
        return verdict.kind == "meteor" or verdict.meteor_probability >= _DOUBT_PROBABILITY

    def _per_hour(self, significance: float, log_odds: float) -> float | None:
        by_decoys = self.false_rate.per_hour(significance)
        if by_decoys is None:
            return None
        by_mirror = self.mirror_rate.per_hour(log_odds)
        per_hour = by_mirror if self.false_rate.falls_short else max(by_decoys, by_mirror)
        return float(f"{per_hour / self._overrating.factor:.2g}")

    def _concluded(self, refined: Refined) -> list[Report]:
        case, picks = self._cases.pop(refined.track), refined.picks
        track, verdict, dismissal = case.track, case.verdict, case.dismissal
        if (
            len(picks) < (2 if track.streaks else self._settings.min_frames)
            or refined.mle_db < self._settings.refine.min_mle_db
        ):
            dismissal = dismissal or "too faint or too short once measured"
        if not dismissal and any(same_meteor(old.picks, picks, self._settings) for old in self._searched_before):
            dismissal = "it has been reported already"
        if dismissal or verdict is None:
            self.tracks_dismissed += 1
            return [Retraction(track.number, dismissal or "")] * case.alerted
        if not refined.fitted and verdict.kind not in _WANDERERS:
            refined.picks = on_smooth_path(picks, self._optics)
        event = measured_event(
            refined,
            track,
            kind=verdict.kind,
            reason=verdict.reason,
            false_per_hour=case.false_per_hour,
            meteor_probability=round(verdict.meteor_probability, 3),
            evidence=case.evidence,
        )
        if verdict.kind == "meteor":
            self._latest.append(event)
            self._overrating.count_meteor()
        retraction = Retraction(track.number, f"{verdict.kind}: {verdict.reason}")
        return [retraction, event] if verdict.reason and case.alerted else [event]


def measured_event(refined: Refined, track: Track, **judged: Any) -> MeasuredEvent:
    picks = refined.picks
    way_px = math.hypot(picks[-1].x - picks[0].x, picks[-1].y - picks[0].y)
    return MeasuredEvent(
        track=track.number,
        detector=track.detector,
        mle_db=round(refined.mle_db, 2),
        speed_px_per_frame=round(way_px / (picks[-1].seq - picks[0].seq), 3),
        picks=tuple(replace(pick, seq=refined.stored_seq(pick.seq)) for pick in picks),
        significance=round(track.significance, 2),
        frame_period_s=round(refined.period_s, 7),
        **judged,
    )
