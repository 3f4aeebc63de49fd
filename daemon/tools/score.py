"""A catalogue against the truth of a simulation."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from daemon.errors import UserError, cause
from daemon.records.maps import Body
from sim_camera.scenario.journal import VERSION, records

MAX_TRUTH_BYTES = 1 << 30
NEAR_PX = 3.0  # and a frame's travel more, since a faint streak's leading edge is hard to place

Point = tuple[float, float, float]  # time, x, y


@dataclass(frozen=True)
class TrueMeteor:
    begin_time: float
    picks: list[Point]
    speed_px_per_frame: float
    ideal_snr: float
    expected: bool


@dataclass(frozen=True)
class Truth:
    frame_period_s: float
    meteors: list[TrueMeteor]


def read_truth(path: Path) -> Truth:
    """A scenario's journal, or the truth file of `simulate` or `station.truth_file`."""
    try:
        if path.stat().st_size > MAX_TRUTH_BYTES:
            raise UserError(f"{path}: at over 1 GB, this is too large for a truth file. Check the path.")
        head = next(records(path), {})
        if head.get("type") == "start":
            meteors = [record for record in records(path) if record["type"] == "meteor"]
        else:
            head = json.loads(path.read_bytes())
            meteors = head["meteors"]
        if head.get("version", VERSION) != VERSION or not 0 < head["period"] < math.inf:
            raise ValueError
        return Truth(head["period"], [_true_meteor(meteor) for meteor in meteors])
    except OSError as error:
        raise UserError(f"{path}: cannot read the truth ({cause(error)}). Name the truth file with --truth.") from error
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise UserError(
            f"{path}: this is not a truth file of version {VERSION}. Give a scenario.jsonl or a .truth.json, unchanged."
        ) from error


def score_events(truth: Truth, events: Iterable[Body], min_snr: float) -> Body:
    """Meteors that are not expected, or are fainter than `min_snr`, may be found or not."""
    by_frame: dict[int, list[tuple[int, Point]]] = defaultdict(list)
    for number, meteor in enumerate(truth.meteors):
        for pick in meteor.picks:
            by_frame[round(pick[0] / truth.frame_period_s)].append((number, pick))
    found: dict[int, list[float]] = {}
    false_ids: list[str] = []
    duplicate_ids: list[str] = []
    for event in events:
        if event["kind"] == "meteor":
            matches = _matches(truth, by_frame, [_point(pick) for pick in event["picks"]])
            if fresh := [number for number in matches if number not in found]:
                best = min(fresh, key=lambda number: median(matches[number]))
                found[best] = matches[best]
            else:
                (duplicate_ids if matches else false_ids).append(event["id"])
    wanted = [number for number, each in enumerate(truth.meteors) if each.expected and each.ideal_snr >= min_snr]
    errors_px = [error for number in wanted for error in found.get(number, [])]
    missed = [truth.meteors[number].begin_time for number in wanted if number not in found]
    return {
        "version": 1,
        "meteors": len(wanted),
        "found": len(wanted) - len(missed),
        "false": len(false_ids),
        "duplicates": len(duplicate_ids),
        "median_error_px": round(median(errors_px), 3) if errors_px else None,
        "missed_times": missed,
        "false_ids": false_ids,
        "duplicate_ids": duplicate_ids,
    }


def _matches(truth: Truth, by_frame: dict[int, list[tuple[int, Point]]], picks: list[Point]) -> dict[int, list[float]]:
    """The meteors near which lie at least half of the picks from their frames, with the distances of those."""
    distances_px: dict[int, list[float]] = defaultdict(list)
    for time, x, y in picks:
        frame = round(time / truth.frame_period_s)
        for neighbour in (frame - 1, frame, frame + 1):
            for number, (true_time, true_x, true_y) in by_frame.get(neighbour, ()):
                if abs(time - true_time) < truth.frame_period_s / 2:
                    distances_px[number].append(math.hypot(x - true_x, y - true_y))
    return {
        number: distances
        for number, distances in distances_px.items()
        if len(distances) >= 2 and median(distances) <= NEAR_PX + truth.meteors[number].speed_px_per_frame
    }


def _true_meteor(meteor: Body) -> TrueMeteor:
    picks = [_point(pick) for pick in meteor["picks"]]
    begin_time = picks[0][0] if picks else float(meteor["begin_time"])
    return TrueMeteor(
        begin_time, picks, float(meteor["speed"]), float(meteor["ideal_snr"]), meteor.get("expected", True)
    )


def _point(pick: Body) -> Point:
    point = float(pick["time"]), float(pick["x"]), float(pick["y"])
    if not math.isfinite(sum(point)):
        raise ValueError("a pick is not a number")
    return point
