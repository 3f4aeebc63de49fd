"""Reading the catalogue, which is safe beside a running station."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from daemon.base.files import is_closed
from daemon.errors import UserError, advice_on_permission, printable
from daemon.records import Event, EventPage, LastEvent, UpdatePage
from daemon.records.events import RETRACTED
from daemon.storage.catalogue_schema import (
    CATALOGUE,
    EVENT_COLUMNS,
    LONGEST_EVENT_S,
    SELECT_EVENTS,
    event_from_row,
    readable_events,
    sound_events,
)
from daemon.storage.folder import StationFolder
from meteord_client.files import sync_to_disk

Span = tuple[float, float]
_PAGE_PICKS = 500  # some 150 kB, and a few ms of the interpreter that the frame loop shares


def require_catalogue(folder: StationFolder) -> None:
    if is_closed(folder.root):
        raise UserError(f"{folder.root}: permission denied. {advice_on_permission(folder.root)}")
    if not folder.catalogue.is_file():
        reason = "there is no catalogue in this folder" if folder.root.is_dir() else "there is no such folder"
        raise UserError(f"{folder.root}: {reason}. Give the --out folder of `meteord run` or `meteord process`.")


def events_where(folder: StationFolder, clause: str, *values: object) -> list[Event]:
    rows = CATALOGUE.rows(folder.catalogue, f"{SELECT_EVENTS} {clause}", *values)
    return list(readable_events(rows, folder))


def stored_events(folder: StationFolder, span: Span | None = None, kind: str | None = None) -> Iterator[Event]:
    """In storage order, and retracted ones only if that is the `kind`.

    They are read in pages, or a pager would keep the station from folding its log.
    """
    require_catalogue(folder)
    of_kind = "+kind = ?" if kind else "+kind != ?"
    if span:
        query = f"SELECT number FROM events WHERE begin_time >= ? AND begin_time < ? AND {of_kind} ORDER BY +number"
        yield from events_numbered(
            folder, [n for (n,) in CATALOGUE.rows(folder.catalogue, query, *span, kind or RETRACTED)]
        )
        return
    query, number = f"{SELECT_EVENTS} WHERE number > ? AND {of_kind} ORDER BY number LIMIT 500", 0
    while rows := CATALOGUE.rows(folder.catalogue, query, number, kind or RETRACTED):
        number = rows[-1][0]
        yield from readable_events(rows, folder)


def other_settings_count(folder: StationFolder, camera: str, span: Span, digest: str) -> int:
    """Of a camera's events that were measured with other settings, or by another release."""
    query = (
        "SELECT count(*) FROM events WHERE camera = ? AND begin_time BETWEEN ? AND ? AND kind != ? "
        "AND NOT instr(measurements, ?)"
    )
    return CATALOGUE.rows(folder.catalogue, query, camera, *span, RETRACTED, digest)[0][0]


def events_numbered(folder: StationFolder, numbers: Sequence[int]) -> Iterator[Event]:
    """In the order given, without those that have aged out."""
    for some in (numbers[start : start + 100] for start in range(0, len(numbers), 100)):
        events = events_where(folder, f"WHERE number IN ({','.join('?' * len(some))})", *some)
        yield from sorted(events, key=lambda event: some.index(event.number))


def numbers_between(
    folder: StationFolder, span: Span, camera: str | None, all_kinds: bool, retracted: bool = False
) -> list[int]:
    """In order of camera, and then of time."""
    query = (
        "SELECT number FROM events WHERE begin_time >= ? AND begin_time < ? AND (? OR kind = 'meteor') "
        "AND (? OR kind != ?) AND camera = coalesce(?, camera) COLLATE NOCASE ORDER BY +camera, begin_time, number"
    )
    values = *span, all_kinds, retracted, RETRACTED, camera and printable(camera)
    return [row[0] for row in CATALOGUE.rows(folder.catalogue, query, *values)]


def numbers_recorded_between(folder: StationFolder, span: Span, camera: str | None) -> list[int]:
    """Of all kinds, by their middles, as a flux places them, and whatever offsets their clocks have been given."""
    query = (
        "SELECT number FROM events WHERE begin_time BETWEEN ?1 - ?3 AND ?2 AND (begin_time + end_time) / 2 >= ?1 "
        "AND (begin_time + end_time) / 2 < ?2 AND kind != ?4 AND +camera = coalesce(?5, camera) COLLATE NOCASE"
    )
    values = *span, LONGEST_EVENT_S, RETRACTED, camera and printable(camera)
    numbers = {number for (number,) in CATALOGUE.rows(folder.catalogue, query, *values)}
    for event in kept_events(folder):
        if event.kind != RETRACTED and event.camera.casefold() == (camera or event.camera).casefold():
            (numbers.add if span[0] <= event.recorded_middle_time < span[1] else numbers.discard)(event.number)
    return sorted(numbers)


def cameras_between(folder: StationFolder, span: Span) -> list[str]:
    query = "SELECT DISTINCT +camera FROM events WHERE begin_time >= ? AND begin_time < ?"
    return [camera for (camera,) in CATALOGUE.rows(folder.catalogue, query, *span)]


def damaged_meteor_times(folder: StationFolder, span: Span) -> list[float]:
    query, times = f"{SELECT_EVENTS} WHERE begin_time BETWEEN ? AND ? AND +kind = 'meteor'", []
    with CATALOGUE.opened_for_reading(folder.catalogue) as database:
        for row in database.execute(query, span):
            try:
                event_from_row(row, folder)
            except UserError:
                times.append(row[EVENT_COLUMNS.index("begin_time")])
    return times


def unreadable_count(folder: StationFolder) -> int:
    """Of the events whose measurements are no JSON, which is far quicker to tell than whether they are sound."""
    return CATALOGUE.rows(folder.catalogue, "SELECT count(*) FROM events WHERE NOT json_valid(measurements)")[0][0]


def reviewed_events(folder: StationFolder) -> Iterator[Event]:
    return (event for event in kept_events(folder) if event.review)


def kept_events(folder: StationFolder) -> Iterator[Event]:
    require_catalogue(folder)
    numbers = CATALOGUE.rows(folder.catalogue, "SELECT number FROM kept") if _has_table(folder, "kept") else []
    return events_numbered(folder, [number for (number,) in numbers])


def whole_since(folder: StationFolder) -> float:
    """The time from which on no meteor can have aged out."""
    query = "SELECT (SELECT min(number) FROM events), (SELECT min(begin_time) FROM events)"
    first_number, first_time = CATALOGUE.rows(folder.catalogue, query)[0]
    if (first_number or 1) == 1:
        return 0.0
    # Where the first events were lost to damage, that loss says which exposure counts.
    were_lost = _has_table(folder, "losses") and CATALOGUE.rows(
        folder.catalogue, "SELECT 1 FROM losses WHERE begin_time = 0 AND end_time >= ?", first_time
    )
    return 0.0 if were_lost else first_time


def number_of(folder: StationFolder, id_or_name: str) -> int:
    for event in events_where(folder, "WHERE id = ? OR name = ?", *[printable(id_or_name.strip())] * 2):
        return event.number
    raise UserError(f"{folder.root}: there is no event {id_or_name}. `meteord events` lists their ids.")


def last_event(folder: StationFolder) -> LastEvent:
    with CATALOGUE.opened_for_reading(folder.catalogue) as database:
        number = _last_number(database)
        return LastEvent(number=number, id=_id_of(database, number), last_update=_last_number(database, "updates"))


def last_changes(folder: StationFolder, span: Span) -> tuple[int, int]:
    """The numbers of the last event stored in that span, and of the last update to one. Ageing out raises neither."""
    within = "FROM events WHERE begin_time >= ?1 AND begin_time < ?2"
    updated = f"SELECT max(update_number) FROM updates WHERE number IN (SELECT number {within})"
    query = f"SELECT (SELECT max(+number) {within}), ({updated if _has_table(folder, 'updates') else 0})"
    number, update = CATALOGUE.rows(folder.catalogue, query, *span)[0]
    return number or 0, update or 0


def page_after(folder: StationFolder, after: int) -> EventPage:
    require_catalogue(folder)
    events: list[Event] = []
    picks, more = 0, False
    with CATALOGUE.opened_for_reading(folder.catalogue) as database:
        after_id, last_number = _id_of(database, after), _last_number(database)
        rows = database.execute(f"{SELECT_EVENTS} WHERE number > ? ORDER BY number", (after,))
        for event in sound_events(rows, folder):
            if more := picks >= _PAGE_PICKS:
                break
            events.append(event)
            picks += len(events[-1].picks) + 2
    if events:
        _sync(folder)
    return EventPage(after=after, after_id=after_id, last_number=last_number, events=events, more=more)


def updates_after(folder: StationFolder, after: int) -> UpdatePage:
    """The events that have changed since that update, as they are now."""
    events, picks = list[Event](), 0
    with CATALOGUE.opened_for_reading(folder.catalogue) as database:
        reached = _last_number(database, "updates")
        changes = "SELECT update_number, number FROM updates WHERE update_number > ? ORDER BY 1 LIMIT ?"
        for update_number, number in database.execute(changes, (after, _PAGE_PICKS)).fetchall():
            events += sound_events(database.execute(f"{SELECT_EVENTS} WHERE number = ?", (number,)), folder)
            if events and (picks := picks + len(events[-1].picks) + 2) >= _PAGE_PICKS:
                reached = update_number
                break
    _sync(folder)
    return UpdatePage(last_update=reached, events=events)


def _has_table(folder: StationFolder, name: str) -> bool:
    """An older catalogue that has only been read since an upgrade may lack it."""
    return bool(CATALOGUE.rows(folder.catalogue, "SELECT 1 FROM sqlite_master WHERE name = ?", name))


def _sync(folder: StationFolder) -> None:
    """No event leaves that a power cut could still undo."""
    with suppress(FileNotFoundError):
        sync_to_disk(Path(f"{folder.catalogue}-wal"))


def _last_number(database: sqlite3.Connection, table: str = "events") -> int:
    """The highest ever given, even if that event has aged out."""
    return database.execute("SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = ?", (table,)).fetchone()[0]


def _id_of(database: sqlite3.Connection, number: int) -> str | None:
    return database.execute("SELECT max(id) FROM events WHERE number = ?", (number,)).fetchone()[0]
