"""meteord export"""

import math
import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from daemon.base.wording import counted
from daemon.errors import UserError, printable, tell
from daemon.records.maps import Body
from daemon.storage.folder import StationFolder
from daemon.storage.listing import SELECT_EVENTS, event_from_row, opened_for_reading

LEAST_ROWS_FOR_WMPL = 4


class ExportFormat(StrEnum):
    ev = "ev"
    ecsv = "ecsv"
    ftpdetectinfo = "ftpdetectinfo"
    csv = "csv"
    png = "png"


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of run or process.", readable=False)],
    layout: Annotated[ExportFormat, typer.Option("--format", help="What to write.", case_sensitive=False)],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into.", readable=False)],
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Events that begin from this UTC time on, as 2026-10-07T01:00.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Events that begin before this time.")] = None,
    ids: Annotated[
        list[str] | None, typer.Option("--id", metavar="ID", help="Only the event of this id or name. Repeatable.")
    ] = None,
    camera: Annotated[str | None, typer.Option(metavar="NAME", help="Only this camera's events.")] = None,
    all_kinds: Annotated[bool, typer.Option("--all-kinds", help="Also satellites and other events.")] = False,
) -> None:
    """Write meteors as ev, ECSV, FTPdetectinfo or CSV files, or as pictures."""
    begin, end = _unix_time("--since", since, -math.inf), _unix_time("--until", until, math.inf)
    if begin >= end:
        raise UserError(f"--since {since} is not before --until {until}. Swap them; a date alone means its start.")
    from daemon.tools.export import export_events

    station, tally = StationFolder(folder), Counter[str]()
    with opened_for_reading(station) as database:
        numbers = _chosen(database, begin, end, camera, all_kinds or bool(ids))
        if ids:
            named = {_number_of(database, folder, each) for each in ids}
            numbers = [number for number in numbers if number in named]
        if not numbers:
            tell(f"{folder} holds no such events, so nothing was written. `meteord events` lists what it holds.")
            return
        if out.exists() and not out.is_dir():
            raise UserError(f"{out}: this is a file. Give --out a folder; the format decides the names in it.")
        for path in export_events(_events(database, station, numbers, tally), layout.value, out):
            with suppress(BrokenPipeError):  # the files are the result, so `| head` must not end the export
                print(printable(str(path)), flush=True)
    tell(f"exported {counted(tally['events'], 'event')} to {out}.")
    if layout in (ExportFormat.ev, ExportFormat.ecsv, ExportFormat.ftpdetectinfo):
        if tally["unplaced"]:
            tell(f"{tally['unplaced']:,} of them lack a plate or a site, and so give no trajectory.")
        if tally["short"]:
            tell(f"{tally['short']:,} of them have fewer than the {LEAST_ROWS_FOR_WMPL} picks that wmpl needs.")


def _unix_time(option: str, text: str | None, default: float) -> float:
    if text is None:
        return default
    try:
        moment = datetime.fromisoformat(text.strip().upper().removesuffix("UTC").strip())
    except ValueError:
        raise UserError(f"{option} {text}: this is no time. Write it as 2026-10-07 or 2026-10-07T01:00:00.") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _chosen(database: sqlite3.Connection, begin: float, end: float, camera: str | None, all_kinds: bool) -> list[int]:
    query = (
        "SELECT number FROM events WHERE begin_time >= ? AND begin_time < ? AND (? OR kind = 'meteor') "
        "AND camera = coalesce(?, camera) COLLATE NOCASE ORDER BY camera, begin_time, number"
    )
    return [number for (number,) in database.execute(query, (begin, end, all_kinds, camera and printable(camera)))]


def _number_of(database: sqlite3.Connection, folder: Path, wanted: str) -> int:
    row = database.execute("SELECT number FROM events WHERE id = ? OR name = ?", [printable(wanted)] * 2).fetchone()
    if row is None:
        raise UserError(f"{folder}: there is no event {wanted}. `meteord events` lists their ids.")
    return int(row[0])


def _events(
    database: sqlite3.Connection, folder: StationFolder, numbers: list[int], tally: Counter[str]
) -> Iterator[Body]:
    """One query each, so that a long export does not keep a running station from folding its log."""
    for number in numbers:
        for row in database.execute(f"{SELECT_EVENTS} WHERE number = ?", (number,)).fetchall():
            event = event_from_row(row, folder)
            tally["events"] += 1
            tally["unplaced"] += all(pick.get("az") is None for pick in event["picks"])
            tally["short"] += len(event["picks"]) < LEAST_ROWS_FOR_WMPL
            yield event
