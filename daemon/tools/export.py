"""Writes a run of events into a folder, in one format. Memory does not grow with their number."""

import csv
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from daemon.base.typed_text import typed_span
from daemon.base.wording import counted
from daemon.errors import UserError, tell
from daemon.formats import tables
from daemon.formats.event_files import write_ecsv, write_ev, write_ftpdetectinfo
from daemon.formats.rms_night import LEAST_ROWS_FOR_WMPL
from daemon.records import Event
from daemon.storage.folder import StationFolder
from daemon.storage.listing import events_numbered, number_of, numbers_between, require_catalogue
from daemon.tools.export_rms import RmsChoice, export_nights
from meteord_client.files import drafted


class Selection(NamedTuple):
    since: str | None
    until: str | None
    ids: Sequence[str]
    camera: str | None
    all_kinds: bool


def export_selection(
    folder: StationFolder, selection: Selection, layout: str, out: Path, rms: RmsChoice | None = None
) -> Iterator[Path]:
    since, until, ids, camera, all_kinds = selection
    begin, end = typed_span(since, until)
    require_catalogue(folder)
    named = {number_of(folder, each) for each in ids}
    if out.exists() and not out.is_dir():
        raise UserError(f"{out}: this is a file. Give --out a folder; the format decides the names in it.")
    if layout == "rms":
        if all_kinds:
            raise UserError("--all-kinds: a network takes only meteors. Use `meteord review` to make an event one.")
        yield from export_nights(folder, (begin, end), camera, named, rms or RmsChoice(), out)
        return
    if rms and rms != RmsChoice():
        raise UserError("--code and --config are for --format rms. Leave them out.")
    numbers = [
        n for n in numbers_between(folder, (begin, end), camera, all_kinds or bool(ids)) if not ids or n in named
    ]
    if not numbers:
        tell(f"{folder.root} holds no such events, so nothing was written. `meteord events` lists what it holds.")
        return
    tally = Counter[str]()

    def counting(event: Event) -> Event:
        is_unplaced = all(pick.az is None for pick in event.picks)
        tally.update(events=1, unplaced=int(is_unplaced), short=int(len(event.picks) < LEAST_ROWS_FOR_WMPL))
        return event

    yield from export_events(map(counting, events_numbered(folder, numbers)), layout, out)
    tell(f"exported {counted(tally['events'], 'event')} to {out}.")
    if layout in ("ev", "ecsv", "ftpdetectinfo"):
        if tally["unplaced"]:
            tell(f"{tally['unplaced']:,} of them lack a plate or a site, and so give no trajectory.")
        if tally["short"]:
            tell(f"{tally['short']:,} of them have fewer than the {LEAST_ROWS_FOR_WMPL} picks that wmpl needs.")


def export_events(events: Iterable[Event], layout: str, folder: Path) -> Iterator[Path]:
    """Yields each file once it is whole. The events must be in order of camera, and then of time."""
    if layout == "csv":
        return _write_tables(events, folder)
    if layout == "ftpdetectinfo":
        return write_ftpdetectinfo(events, folder)
    write: Callable[[Event, Path], Path] = {"ev": write_ev, "ecsv": write_ecsv, "png": _write_png}[layout]
    return (write(event, folder) for event in events)


def _write_png(event: Event, folder: Path) -> Path:
    from daemon.pictures.event_plot import event_png  # it brings matplotlib

    path = folder / f"{event.name}.png"
    with drafted(path) as draft:
        draft.write_bytes(event_png(event))
    return path


def _write_tables(events: Iterable[Event], folder: Path) -> Iterator[Path]:
    paths = folder / "events.csv", folder / "picks.csv"
    with ExitStack() as stack:
        drafts = [stack.enter_context(drafted(path)) for path in paths]
        files = [
            stack.enter_context(draft.open("w", newline="", encoding="utf-8", errors="replace")) for draft in drafts
        ]
        of_events, of_picks = map(csv.writer, files)
        of_events.writerow(tables.EVENT_COLUMNS)
        of_picks.writerow(tables.PICK_COLUMNS)
        for event in events:
            of_events.writerow(tables.event_row(event))
            of_picks.writerows(tables.pick_rows(event))
    yield from paths
