"""`meteord score`: a catalogue against the truth of a simulation."""

import json
import math
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from statistics import median

from pydantic import Field, FiniteFloat, ValidationError

from daemon.errors import UserError, cause, tell
from daemon.records import Event, Pick, Record
from daemon.tools.studies.matching import EventMatch, Flown, PathPoint, match_events
from sim_camera.scenario.journal import VERSION, records

MAX_TRUTH_BYTES = 1 << 30
VISIBLE_SIGMA = 4  # an alert is timed from the first whole streak whose brightest pixel stands so high


class TruePick(Record):
    time: FiniteFloat
    x: FiniteFloat
    y: FiniteFloat
    snr: float = 0
    whole: bool = False
    delivered_time: FiniteFloat | None = None  # when the station got its frame, by the computer's clock


class TrueMeteor(Record):
    begin_time: float = 0
    picks: list[TruePick]
    speed: FiniteFloat  # pixels a frame
    ideal_snr: FiniteFloat
    expected: bool = True


class HeardAlert(Record):
    id: str
    written_time: FiniteFloat
    picks: list[TruePick]


class HeardAlarm(Record):
    name: str


class Truth(Record):
    """`alerts` is None unless `meteord run` has listened to a scenario."""

    version: int = VERSION
    period: float = Field(gt=0, lt=math.inf)  # of the frames, in seconds
    meteors: list[TrueMeteor]
    speed: float = 1  # of a scenario's clock
    alerts: list[HeardAlert] | None = None
    alarms: list[HeardAlarm] = Field(default_factory=list)


class _Script(Record):
    start_time: FiniteFloat = 0
    meteors_at_s: list[FiniteFloat] = Field(default_factory=list)
    reached_s: FiniteFloat

    def unplayed(self) -> list[TrueMeteor]:
        """They count as missed at any `min_snr`, or a run that has stopped early would pass."""
        times = (self.start_time + at_s for at_s in self.meteors_at_s if at_s > self.reached_s)
        return [TrueMeteor(begin_time=time, picks=[], speed=0, ideal_snr=sys.float_info.max) for time in times]


class HeardScore(Record):
    alerted: int
    unalerted_times: list[float]
    false_alert_ids: list[str]
    median_alert_delay_s: float | None
    max_alert_delay_s: float | None
    alarms: list[str]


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
    kinds: dict[str, int]
    heard: HeardScore | None


def read_truth(path: Path) -> Truth:
    """A scenario's journal, or the truth file of `simulate` or `station.truth_file`."""
    try:
        if path.stat().st_size > MAX_TRUTH_BYTES:
            raise UserError(f"{path}: at over 1 GB, this is too large for a truth file. Check the path.")
        head = next(records(path), {})
        if head.get("type") == "start":
            found: dict[str, list] = {"meteor": [], "alert": [], "alarm": [], "listening": []}
            reached_s = 0
            for each in records(path):
                found.get(str(each["type"]), []).append(each)
                reached_s = each.get("at_s", reached_s)
            found["meteor"] += _Script.from_map(head | {"reached_s": reached_s}).unplayed()
            alerts = found["alert"] if found["listening"] else None
            truth = Truth.from_map(head | {"meteors": found["meteor"], "alerts": alerts, "alarms": found["alarm"]})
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


def events_of(camera: str | None, events: Iterable[Event]) -> Iterator[Event]:
    """A truth is one camera's, and a catalogue may hold several."""
    cameras = set()
    for event in events:
        cameras.add(event.camera)
        if camera is None or event.camera.upper() == camera.upper():
            yield event
    if (camera.upper() not in map(str.upper, cameras) and cameras) if camera else len(cameras) > 1:
        tell(f"warning: the events are of {', '.join(sorted(cameras))}. Name the truth's camera with --camera.")


def score_events(truth: Truth, events: Iterable[Event], min_snr: float) -> CatalogueScore:
    """Meteors that are not expected, or are fainter than `min_snr`, may be found or not."""
    kinds, paths = Counter[str](), {}
    for event in events:
        kinds[event.kind] += 1
        if event.kind == "meteor":
            paths[event.id] = _flown(event.picks, truth)
    matches = _matches(truth, paths)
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
        missed_times=_begin_times(missed),
        false_ids=false_ids,
        duplicate_ids=duplicate_ids,
        kinds=dict(kinds),
        heard=None if truth.alerts is None else _score_heard(truth, truth.alerts, wanted),
    )


def _score_heard(truth: Truth, alerts: list[HeardAlert], wanted: dict[int, TrueMeteor]) -> HeardScore:
    """A fast clock would flatter the delays, so it gives none."""
    firsts = {alert.id: alert for alert in reversed(alerts)}  # around a crash, one may come twice
    matches = _matches(truth, {alert.id: _flown(firsts[alert.id].picks, truth) for alert in alerts})
    heard_times = {each.meteor: firsts[name].written_time for name, each in matches.items() if each and each.is_first}
    delays_s = []
    for index in wanted.keys() & heard_times.keys() if truth.speed == 1 else ():
        visible = (pick for pick in wanted[index].picks if pick.whole and pick.snr >= VISIBLE_SIGMA)
        if shown_time := next((pick.delivered_time for pick in visible), None):
            delays_s.append(heard_times[index] - shown_time)
    return HeardScore(
        alerted=len(wanted.keys() & heard_times.keys()),
        unalerted_times=_begin_times(each for index, each in wanted.items() if index not in heard_times),
        false_alert_ids=[name for name, match in matches.items() if not match],
        median_alert_delay_s=round(median(delays_s), 3) if delays_s else None,
        max_alert_delay_s=round(max(delays_s), 3) if delays_s else None,
        alarms=sorted({alarm.name for alarm in truth.alarms}),
    )


def _flown(picks: Sequence[TruePick] | Sequence[Pick], truth: Truth, speed_px_per_frame: float = 0) -> Flown:
    return Flown([PathPoint(pick.time / truth.period, pick.x, pick.y) for pick in picks], speed_px_per_frame)


def _matches(truth: Truth, paths: dict[str, Flown]) -> dict[str, EventMatch | None]:
    known = [_flown(meteor.picks, truth, meteor.speed) for meteor in truth.meteors]
    return dict(zip(paths, match_events(known, paths.values()), strict=True))


def _begin_times(meteors: Iterable[TrueMeteor]) -> list[float]:
    return [each.picks[0].time if each.picks else each.begin_time for each in meteors]
