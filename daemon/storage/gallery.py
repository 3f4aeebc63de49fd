"""Choosing events from a catalogue of any size.

Most filters and orders lie in an index. Those that must read each event's picks serve only a choice of some thousands.
"""

import json
import re
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema, field_validator
from pydantic_core import PydanticUseDefault

from daemon.base.typed_text import typed_time
from daemon.errors import UserError
from daemon.records import Event
from daemon.records.events import RETRACTED, apart_deg
from daemon.storage.calendar import FIRST_NIGHT, Calendar
from daemon.storage.catalogue_schema import CATALOGUE
from daemon.storage.folder import StationFolder
from daemon.storage.history import SLOT_S
from daemon.storage.listing import events_numbered, events_where


def _seconds(given: object) -> float:
    try:
        return (
            float(str(given)) if re.fullmatch(r"\d{9,11}(\.\d*)?|0(\.0)?", str(given)) else typed_time("it", str(given))
        )
    except UserError:
        raise ValueError("should be a time such as 2026-10-07T01:00, or Unix seconds") from None


Moment = Annotated[float, BeforeValidator(_seconds), WithJsonSchema({"type": "string"})]
NightDate = Annotated[date, Field(ge=FIRST_NIGHT, le=date(2200, 1, 1))]
Word = Annotated[str, Field(max_length=255)]
FINDINGS_METEORS = 5000  # of a night, the latest that its plots read
MOST_READ_EVENTS = 10_000

_SOUND = "CASE WHEN json_valid(measurements) THEN measurements END"  # one damaged row must not end a query
_PEAK_SUM = f"(SELECT max(json_extract(value, '$.sum')) FROM json_each({_SOUND}, '$.picks'))"
_ENDS = ", ".join(f"'$.picks[{end}].{angle}'" for end in ("0", "#-1") for angle in ("ra", "dec"))
_SPEED_DEG_PER_S = f"apart_deg(json_extract({_SOUND}, {_ENDS})) / (end_time - begin_time)"
_ORDERS = {
    "newest": "begin_time DESC",
    "oldest": "begin_time",
    "brightest": "peak_mag IS NULL, peak_mag, mle_db DESC",
    "strongest": "mle_db DESC",
    "fastest": "speed_px_per_frame DESC",
}
_READING_ORDERS = {
    "brightest": f"peak_mag IS NULL, peak_mag, CASE WHEN peak_mag IS NULL THEN {_PEAK_SUM} END DESC, mle_db DESC",
    "fastest": f"{_SPEED_DEG_PER_S} DESC, speed_px_per_frame DESC",
}
_READING_CONDITIONS = {
    "min_speed_deg_per_s": f"{_SPEED_DEG_PER_S} >= ?",
    "max_speed_deg_per_s": f"{_SPEED_DEG_PER_S} <= ?",
}
_CONDITIONS = {
    "kind": "+kind = ?",  # the plus keeps SQLite from choosing another index
    "camera": "+camera = ?",
    "detector": "+detector = ?",
    "since": "begin_time >= ?",
    "until": "begin_time < ?",
    "brighter_than_mag": "peak_mag <= ?",
    "min_mle_db": "mle_db >= ?",
    "min_speed_px_per_frame": "speed_px_per_frame >= ?",
    "max_speed_px_per_frame": "speed_px_per_frame <= ?",
}


class EventFilter(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, str_strip_whitespace=True)

    night: NightDate | None = Field(None, description="The date of its evening. Unset: every night.")
    since: Moment | None = Field(
        None, description="Those that begin from then on: UTC as in ISO 8601, or Unix seconds."
    )
    until: Moment | None = Field(None, description="Those that begin before then.")
    kind: Word | None = Field(None, description="Unset: any but `retracted`.")
    camera: Word | None = None
    detector: Word | None = None
    brighter_than_mag: float | None = None
    min_mle_db: float | None = None
    min_speed_px_per_frame: float | None = None
    max_speed_px_per_frame: float | None = None
    min_speed_deg_per_s: float | None = Field(None, description="Events without a plate have no such speed.")
    max_speed_deg_per_s: float | None = None
    order: Literal["newest", "oldest", "brightest", "strongest", "fastest"] = "newest"
    offset: int = Field(0, ge=0, le=10**9)
    limit: int = Field(36, ge=1, le=500)

    @property
    def reads_picks(self) -> bool:
        """Such a filter is slow, unless its choice `is_few`."""
        return any(getattr(self, name) is not None for name in _READING_CONDITIONS)

    @field_validator("*", mode="before")
    @classmethod
    def _without_blanks(cls, given: object) -> object:
        """A form sends its empty fields too."""
        if given == "":
            raise PydanticUseDefault
        return given


def count_chosen(folder: StationFolder, calendar: Calendar, choice: EventFilter) -> int:
    source, values = _source(calendar, choice, _CONDITIONS | _READING_CONDITIONS)
    return _rows(folder, f"SELECT count(*) {source}", *values)[0][0]


def is_few(folder: StationFolder, calendar: Calendar, choice: EventFilter) -> bool:
    """Whether the indexes leave so few that each can be read. Otherwise an order makes do with scores and pixels."""
    source, values = _source(calendar, choice, _CONDITIONS)
    return not _rows(folder, f"SELECT 1 {source} LIMIT 1 OFFSET ?", *values, MOST_READ_EVENTS)


def chosen_numbers(
    folder: StationFolder, calendar: Calendar, choice: EventFilter, limit: int | None = None
) -> list[int]:
    source, values = _source(calendar, choice, _CONDITIONS | _READING_CONDITIONS)
    orders = _READING_ORDERS if choice.order in _READING_ORDERS and is_few(folder, calendar, choice) else _ORDERS
    query = f"SELECT number {source} ORDER BY {orders[choice.order]} LIMIT ? OFFSET ?"
    return [row[0] for row in _rows(folder, query, *values, limit or choice.limit, choice.offset)]


def chosen_events(folder: StationFolder, calendar: Calendar, choice: EventFilter) -> list[Event]:
    return list(events_numbered(folder, chosen_numbers(folder, calendar, choice)))


def event_with_id(folder: StationFolder, event_id: str) -> Event | None:
    return next(iter(events_where(folder, "WHERE id = ?", event_id)), None)


def last_stored(folder: StationFolder, count: int) -> list[Event]:
    return events_where(folder, "ORDER BY number DESC LIMIT ?", count)


def latest(folder: StationFolder, count: int) -> list[Event]:
    """By their own times, since a search that catches up stores old ones late."""
    return events_where(folder, "WHERE +kind != ? ORDER BY begin_time DESC LIMIT ?", RETRACTED, count)


def neighbours(folder: StationFolder, begin_time: float, end_time: float) -> list[tuple[str, float] | None]:
    """Id and time of the last event before the first time, and of the first after the second."""
    query = "SELECT id, begin_time FROM events WHERE begin_time {} ? AND +kind != ? ORDER BY begin_time {} LIMIT 1"
    sides = ((query.format("<", "DESC"), begin_time), (query.format(">", "ASC"), end_time))
    return [next(iter(_rows(folder, *side, RETRACTED)), None) for side in sides]


def counts_by_slot(folder: StationFolder, span: tuple[int, int]) -> dict[int, tuple[int, int]]:
    """Meteors and other events, by the time at which their ten minutes begin."""
    query = (
        f"SELECT CAST(begin_time / {SLOT_S} AS INTEGER), sum(kind = 'meteor'), sum(kind NOT IN ('meteor', ?)) "
        "FROM events WHERE begin_time >= ? AND begin_time < ? GROUP BY 1"
    )
    return {slot * SLOT_S: (meteors, others) for slot, meteors, others in _rows(folder, query, RETRACTED, *span)}


def meteors_by_camera(folder: StationFolder, span: tuple[int, int]) -> dict[str, int]:
    query = "SELECT camera, count(*) FROM events WHERE begin_time >= ? AND begin_time < ? AND +kind = 'meteor'"
    return dict(_rows(folder, f"{query} GROUP BY +camera", *span))


def some_meteor_has(folder: StationFolder, span: tuple[int, int], field: Literal["ra", "az"]) -> bool:
    """Among those that a night's plots read."""
    latest = "SELECT number FROM events WHERE begin_time >= ? AND begin_time < ? AND +kind = 'meteor'"
    query = (
        f"SELECT 1 FROM events WHERE number IN ({latest} ORDER BY begin_time DESC LIMIT {FINDINGS_METEORS}) "
        f"AND json_extract({_SOUND}, '$.picks[0].{field}') IS NOT NULL LIMIT 1"
    )
    return bool(_rows(folder, query, *span))


def last_event_time_before(folder: StationFolder, time: float) -> float | None:
    return _rows(folder, "SELECT max(begin_time) FROM events WHERE begin_time < ?", time)[0][0]


def is_snippet_due(folder: StationFolder, event: Event) -> bool:
    return bool(_rows(folder, "SELECT 1 FROM events WHERE number = ? AND snippet_due", event.number))


def _source(calendar: Calendar, choice: EventFilter, conditions: dict[str, str]) -> tuple[str, list[Any]]:
    given = {} if choice.kind else {"+kind != ?": RETRACTED}
    given |= {sql: value for name, sql in conditions.items() if (value := getattr(choice, name)) is not None}
    span = calendar.span(choice.night) if choice.night else ()
    where = " AND ".join(["begin_time >= ? AND begin_time < ?" if span else "TRUE", *given])
    return f"FROM events WHERE {where}", [*span, *given.values()]


def _rows(folder: StationFolder, query: str, *values: object) -> list[Any]:
    with CATALOGUE.opened_for_reading(folder.catalogue) as database:
        database.create_function("apart_deg", 1, lambda ends: ends and apart_deg(*json.loads(ends)))
        return database.execute(query, values).fetchall()
