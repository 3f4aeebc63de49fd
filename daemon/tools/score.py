"""`meteord score`: a catalogue against the truth of a simulation."""

import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import median

from pydantic import Field, FiniteFloat, ValidationError

from daemon.errors import UserError, cause
from daemon.records import Event, Pick, Record
from daemon.tools.studies.matching import Flown, PathPoint, match_events
from sim_camera.scenario.journal import VERSION, records

MAX_TRUTH_BYTES = 1 << 30


class TruePick(Record):
    time: FiniteFloat
    x: FiniteFloat
    y: FiniteFloat


class TrueMeteor(Record):
    begin_time: float = 0
    picks: list[TruePick]
    speed: FiniteFloat  # pixels a frame
    ideal_snr: FiniteFloat
    expected: bool = True


class Truth(Record):
    version: int = VERSION
    period: float = Field(gt=0, lt=math.inf)  # of the frames, in seconds
    meteors: list[TrueMeteor]


class CatalogueScore(Record):
    version: int
    meteors: int
    found: int
    false: int
    duplicates: int
    median_error_px: float | None
    missed_times: list[float]
    false_ids: list[str]
    duplicate_ids: list[str]

    def missed_limits(self, min_found: float, max_false: int, max_duplicates: int, max_px: float | None) -> list[str]:
        limits = {
            f"--min-found {min_found:g}": self.found >= min_found * self.meteors - 1e-9,
            f"--max-false {max_false}": self.false <= max_false,
            f"--max-duplicates {max_duplicates}": self.duplicates <= max_duplicates,
            f"--max-error-px {max_px}": max_px is None or (self.median_error_px or 0) <= max_px,
        }
        return [limit for limit, is_met in limits.items() if not is_met]


def read_truth(path: Path) -> Truth:
    """A scenario's journal, or the truth file of `simulate` or `station.truth_file`."""
    try:
        if path.stat().st_size > MAX_TRUTH_BYTES:
            raise UserError(f"{path}: at over 1 GB, this is too large for a truth file. Check the path.")
        head = next(records(path), {})
        if head.get("type") == "start":
            truth = Truth.from_map(head | {"meteors": [each for each in records(path) if each["type"] == "meteor"]})
        else:
            truth = Truth.from_map(json.loads(path.read_bytes()))
        if truth.version != VERSION:
            raise ValueError(f"its version is {truth.version}")
        return truth
    except OSError as error:
        raise UserError(f"{path}: cannot read the truth ({cause(error)}). Name the truth file with --truth.") from error
    except (ValueError, RecursionError) as error:
        raise UserError(
            f"{path}: this is not a truth file of version {VERSION} ({_fault(error)}). "
            "Give a scenario.jsonl or a .truth.json, unchanged."
        ) from error


def _fault(error: Exception) -> str:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return f"{'.'.join(map(str, first['loc']))}: {first['msg'].lower()}"
    return cause(error)


def score_events(truth: Truth, events: Iterable[Event], min_snr: float) -> CatalogueScore:
    """Meteors that are not expected, or are fainter than `min_snr`, may be found or not."""

    def points(picks: Sequence[TruePick] | Sequence[Pick]) -> list[PathPoint]:
        return [PathPoint(pick.time / truth.period, pick.x, pick.y) for pick in picks]

    flown = {event.id: Flown(points(event.picks)) for event in events if event.kind == "meteor"}
    known = [Flown(points(meteor.picks), meteor.speed) for meteor in truth.meteors]
    matches = dict(zip(flown, match_events(known, flown.values()), strict=True))
    found = {match.meteor: match.distances_px for match in matches.values() if match and match.is_first}
    wanted = {index: each for index, each in enumerate(truth.meteors) if each.expected and each.ideal_snr >= min_snr}
    errors_px = [error for index in wanted for error in found.get(index, [])]
    missed = [each for index, each in wanted.items() if index not in found]
    false_ids = [name for name, match in matches.items() if not match]
    duplicate_ids = [name for name, match in matches.items() if match and not match.is_first]
    return CatalogueScore(
        version=1,
        meteors=len(wanted),
        found=len(wanted) - len(missed),
        false=len(false_ids),
        duplicates=len(duplicate_ids),
        median_error_px=round(median(errors_px), 3) if errors_px else None,
        missed_times=[each.picks[0].time if each.picks else each.begin_time for each in missed],
        false_ids=false_ids,
        duplicate_ids=duplicate_ids,
    )
