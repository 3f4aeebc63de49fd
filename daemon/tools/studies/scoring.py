"""Searches frames whose meteors are known, and says what became of each."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from acquisition import Frame
from daemon.records import Record
from daemon.tools.studies.matching import Flown, PathPoint, match_events
from detect.detector import Detector
from detect.model.reports import MeasuredEvent
from sim_camera import Meteor


class MeteorRow(Record):
    """A known meteor, and what became of it. A study's table has the fields that the study gives."""

    sample: int = 0
    time: float = 0
    x: float = 0
    y: float = 0
    light_curve: str = ""
    peak_db: float = 0
    ideal_snr: float = 0
    peak_mag: float = 0
    speed_px_per_frame: float = 0
    duration_frames: float = 0
    whole_frames: int = 0
    found: bool = False
    duplicates: int = 0
    kind: str | None = None
    detector: str | None = None
    mle_db: float | None = None


class FalseMeteor(NamedTuple):
    seq: int
    x: float
    y: float
    frames: int
    speed_px_per_frame: float
    mle_db: float
    significance: float | None


@dataclass
class Score:
    meteors: list[MeteorRow] = field(default_factory=list)
    strays: list[FalseMeteor] = field(default_factory=list)
    seconds: float = 0.0  # of sky

    def add(self, other: "Score") -> None:
        self.meteors += other.meteors
        self.strays += other.strays
        self.seconds += other.seconds


def events_in(frames: Iterable[Frame], detector: Detector) -> list[MeasuredEvent]:
    """Closes the detector."""
    try:
        reports = [report for frame in frames for report in detector.push(frame.pixels, frame.seq, frame.time)]
        return [report for report in reports + detector.finish() if isinstance(report, MeasuredEvent)]
    finally:
        detector.close()


def score(known: Sequence[tuple[Meteor, MeteorRow]], events: Sequence[MeasuredEvent], seconds: float) -> Score:
    """Each known meteor comes with the first columns of its row."""
    flown = [Flown([PathPoint(p.seq, p.x, p.y) for p in e.picks], is_meteor=e.kind == "meteor") for e in events]
    matched: dict[int, list[MeasuredEvent]] = defaultdict(list)
    strays = []
    for event, match in zip(events, match_events([_flown(meteor) for meteor, _ in known], flown), strict=True):
        if match:
            matched[match.meteor].append(event)
        elif event.kind == "meteor":
            start = event.picks[0].seq, event.picks[0].x, event.picks[0].y
            strays.append(
                FalseMeteor(*start, len(event.picks), event.speed_px_per_frame, event.mle_db, event.significance)
            )
    return Score([row | _outcome(matched[index]) for index, (_, row) in enumerate(known)], strays, seconds)


def _flown(meteor: Meteor) -> Flown:
    seqs = range(math.floor(meteor.start_frame), math.ceil(meteor.end_frame))
    return Flown(list(map(PathPoint, seqs, *meteor.position([seq + 1 for seq in seqs]))), meteor.speed_px_per_frame)


def _outcome(events: list[MeasuredEvent]) -> MeteorRow:
    best = max(events, key=lambda event: (event.kind == "meteor", event.mle_db), default=None)
    meteors = sum(event.kind == "meteor" for event in events)
    kind, detector, mle_db = (best.kind, best.detector, best.mle_db) if best else (None, None, None)
    return MeteorRow(found=meteors > 0, duplicates=max(0, meteors - 1), kind=kind, detector=detector, mle_db=mle_db)
