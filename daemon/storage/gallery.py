"""Choosing events from a catalogue of any size. Every filter and order lies in one index."""

import re
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema, field_validator
from pydantic_core import PydanticUseDefault

from daemon.base.typed_text import typed_time
from daemon.errors import UserError
from daemon.records import Event
from daemon.records.events import RETRACTED
from daemon.storage.calendar import Calendar
from daemon.storage.catalogue_schema import CATALOGUE
from daemon.storage.folder import StationFolder
from daemon.storage.listing import events_numbered, events_where


def _seconds(given: object) -> float:
    try:
        return (
            float(str(given)) if re.fullmatch(r"\d{9,11}(\.\d*)?|0(\.0)?", str(given)) else typed_time("it", str(given))
        )
    except UserError:
        raise ValueError("should be a time such as 2026-10-07T01:00, or Unix seconds") from None


Moment = Annotated[float, BeforeValidator(_seconds), WithJsonSchema({"type": "string"})]
NightDate = Annotated[date, Field(ge=date(1970, 1, 1), le=date(2200, 1, 1))]
Word = Annotated[str, Field(max_length=255)]
FINDINGS_METEORS = 5000  # of a night, the latest that its plots read

_ORDERS = {
    "newest": "begin_time DESC",
    "oldest": "begin_time",
    "brightest": "peak_mag IS NULL, peak_mag, mle_db DESC",
    "strongest": "mle_db DESC",
    "fastest": "speed_px_per_frame DESC",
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
    order: Literal["newest", "oldest", "brightest", "strongest", "fastest"] = "newest"
    offset: int = Field(0, ge=0, le=10**9)
    limit: int = Field(36, ge=1, le=500)

    @field_validator("*", mode="before")
    @classmethod
    def _without_blanks(cls, given: object) -> object:
        """A form sends its empty fields too."""
        if given == "":
            raise PydanticUseDefault
        return given


def count_chosen(folder: StationFolder, calendar: Calendar, choice: EventFilter) -> int:
    source, values = _source(calendar, choice)
    return CATALOGUE.rows(folder.catalogue, f"SELECT count(*) {source}", *values)[0][0]


def chosen_numbers(
    folder: StationFolder, calendar: Calendar, choice: EventFilter, limit: int | None = None
) -> list[int]:
    source, values = _source(calendar, choice)
    query = f"SELECT number {source} ORDER BY {_ORDERS[choice.order]} LIMIT ? OFFSET ?"
    return [row[0] for row in CATALOGUE.rows(folder.catalogue, query, *values, limit or choice.limit, choice.offset)]


def chosen_events(folder: StationFolder, calendar: Calendar, choice: EventFilter) -> list[Event]:
    return list(events_numbered(folder, chosen_numbers(folder, calendar, choice)))


def event_with_id(folder: StationFolder, event_id: str) -> Event | None:
    return next(iter(events_where(folder, "WHERE id = ?", event_id)), None)


def last_stored(folder: StationFolder, count: int) -> list[Event]:
    return events_where(folder, "ORDER BY number DESC LIMIT ?", count)


def latest(folder: StationFolder, count: int) -> list[Event]:
    """By their own times, since a search that catches up stores old ones late."""
    return events_where(folder, "ORDER BY begin_time DESC LIMIT ?", count)


def neighbours(folder: StationFolder, begin_time: float, end_time: float) -> list[tuple[str, float] | None]:
    """Id and time of the last event before the first time, and of the first after the second."""
    query = "SELECT id, begin_time FROM events WHERE begin_time {} ? ORDER BY begin_time {} LIMIT 1"
    sides = ((query.format("<", "DESC"), begin_time), (query.format(">", "ASC"), end_time))
    return [next(iter(CATALOGUE.rows(folder.catalogue, *side)), None) for side in sides]


def _source(calendar: Calendar, choice: EventFilter) -> tuple[str, list[Any]]:
    given = {sql: value for name, sql in _CONDITIONS.items() if (value := getattr(choice, name)) is not None}
    span = calendar.span(choice.night) if choice.night else ()
    given |= {} if choice.kind else {"+kind != ?": RETRACTED}
    where = " AND ".join(["begin_time >= ? AND begin_time < ?" if span else "TRUE", *given])
    return f"FROM events WHERE {where}", [*span, *given.values()]


def events_by_hour(folder: StationFolder, begin_time: int) -> list[tuple[int, int]]:
    """Meteors, and all events. A range of the index for each hour is quicker than grouping."""
    counts = (
        "SELECT count(*) FILTER (WHERE kind = 'meteor'), count(*) FROM events WHERE begin_time >= ? AND begin_time < ?"
    )
    edges = [begin_time + (hour + edge) * 3600 for hour in range(24) for edge in (0, 1)]
    return CATALOGUE.rows(folder.catalogue, " UNION ALL ".join([counts] * 24), *edges)


def last_event_time_before(folder: StationFolder, time: float) -> float | None:
    return CATALOGUE.rows(folder.catalogue, "SELECT max(begin_time) FROM events WHERE begin_time < ?", time)[0][0]
