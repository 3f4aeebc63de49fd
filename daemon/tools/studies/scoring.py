"""Searches frames whose meteors are known, and says what became of each."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Any

from acquisition import Frame
from detect import Event
from detect.detector import Detector
from sim_camera import Meteor

Row = dict[str, Any]  # of a table

_MATCH_PX = 4  # Beside half a frame's motion: a faint streak's place along its track is far less sure than across.


@dataclass
class Score:
    """A row for each known meteor, and one for each event that claims a meteor where none was put."""

    meteors: list[Row] = field(default_factory=list)
    strays: list[Row] = field(default_factory=list)
    seconds: float = 0.0  # of sky

    def add(self, other: "Score") -> None:
        self.meteors += other.meteors
        self.strays += other.strays
        self.seconds += other.seconds


def events_in(frames: Iterable[Frame], detector: Detector) -> list[Event]:
    """Closes the detector."""
    try:
        reports = [report for frame in frames for report in detector.push(frame.pixels, frame.seq, frame.time)]
        return [report for report in reports + detector.finish() if isinstance(report, Event)]
    finally:
        detector.close()


def score(known: Sequence[tuple[Meteor, Row]], events: Iterable[Event], seconds: float) -> Score:
    """Each known meteor comes with the first columns of its row."""
    flying: dict[int, list[int]] = defaultdict(list)
    for index, (meteor, _) in enumerate(known):
        for seq in range(math.floor(meteor.start_frame), math.ceil(meteor.end_frame)):
            flying[seq].append(index)
    matched: dict[int, list[Event]] = defaultdict(list)
    strays = []
    for event in events:
        candidates = {index for pick in event.picks for index in flying.get(pick.seq, ())}
        miss, nearest = min(((_miss(event, known[index][0]), index) for index in candidates), default=(math.inf, 0))
        if miss <= 1:
            matched[nearest].append(event)
        elif event.kind == "meteor":
            strays.append(_stray(event))
    return Score([row | _outcome(matched[index]) for index, (_, row) in enumerate(known)], strays, seconds)


def _miss(event: Event, meteor: Meteor) -> float:
    """The median distance between the two, as a share of what is allowed."""
    picks = [pick for pick in event.picks if meteor.start_frame < pick.seq + 1 and pick.seq < meteor.end_frame]
    if len(picks) < 2:
        return math.inf
    x, y = meteor.position([pick.seq + 1 for pick in picks])
    distance_px = median(math.hypot(pick.x - x[k], pick.y - y[k]) for k, pick in enumerate(picks))
    return distance_px / (_MATCH_PX + meteor.speed_px_per_frame / 2)


def _outcome(events: list[Event]) -> Row:
    best = max(events, key=lambda event: (event.kind == "meteor", event.mle_db), default=None)
    meteors = sum(event.kind == "meteor" for event in events)
    return {
        "found": meteors > 0,
        "duplicates": max(0, meteors - 1),
        "kind": best and best.kind,
        "detector": best and best.detector,
        "mle_db": best and best.mle_db,
    }


def _stray(event: Event) -> Row:
    first = event.picks[0]
    return {
        "seq": first.seq,
        "x": first.x,
        "y": first.y,
        "frames": len(event.picks),
        "speed_px_per_frame": event.speed_px_per_frame,
        "mle_db": event.mle_db,
        "significance": event.significance,
    }
