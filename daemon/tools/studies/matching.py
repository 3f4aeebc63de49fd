"""Which events belong to which known meteors. `meteord score` and the studies both judge by it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from statistics import median
from typing import NamedTuple

NEAR_PX = 3.0  # and a frame's travel more, since a faint streak's leading edge is hard to place


class PathPoint(NamedTuple):
    frame: float  # any count of frames, in which the events' picks are given too
    x: float
    y: float


class Flown(NamedTuple):
    """A known meteor or an event."""

    points: Sequence[PathPoint]
    speed_px_per_frame: float = 0
    is_meteor: bool = True


class EventMatch(NamedTuple):
    meteor: int  # its index
    is_first: bool  # of the events that call it a meteor
    distances_px: list[float]


def match_events(known: Sequence[Flown], events: Iterable[Flown]) -> Iterator[EventMatch | None]:
    """One for each event. Where meteors cross, an event goes to the nearest that has none yet."""
    by_frame: dict[int, list[tuple[int, PathPoint]]] = defaultdict(list)
    for index, meteor in enumerate(known):
        for point in meteor.points:
            by_frame[round(point.frame)].append((index, point))
    found: set[int] = set()
    for event in events:
        distances_px: dict[int, list[float]] = defaultdict(list)
        for (frame, x, y), step in product(event.points, (-1, 0, 1)):
            for index, true in by_frame.get(round(frame) + step, ()):
                if abs(frame - true.frame) < 0.5:
                    distances_px[index].append(math.hypot(x - true.x, y - true.y))
        near = [
            (index in found, median(distances), index)
            for index, distances in distances_px.items()
            if len(distances) >= 2 and median(distances) <= NEAR_PX + known[index].speed_px_per_frame
        ]
        was_found, _, index = min(near, default=(False, 0, -1))
        yield EventMatch(index, event.is_meteor and not was_found, distances_px[index]) if near else None
        found |= {index} if event.is_meteor else set()
