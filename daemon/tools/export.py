"""Writes a run of events into a folder, in one format. Memory does not grow with their number."""

import csv
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import chain, groupby
from pathlib import Path

from acquisition import Site
from daemon.base.files import drafted
from daemon.errors import UserError, tell
from daemon.formats import tables
from daemon.formats.camera_sites import CAMERA_SITES, camera_sites_text, read_camera_sites
from daemon.formats.event_files import write_ecsv, write_ev
from daemon.formats.ftpdetectinfo import block_name, ftpdetectinfo_entry, ftpdetectinfo_head, ftpdetectinfo_name
from daemon.formats.observation import site_of
from daemon.formats.text import write_text
from daemon.records.maps import Body


def export_events(events: Iterable[Body], layout: str, folder: Path) -> Iterator[Path]:
    """Yields each file once it is whole. The events must be in order of camera, and then of time."""
    if layout == "csv":
        return _write_tables(events, folder)
    if layout == "ftpdetectinfo":
        return _write_ftpdetectinfo(events, folder)
    write: Callable[[Body, Path], Path] = {"ev": write_ev, "ecsv": write_ecsv, "png": _write_png}[layout]
    return (write(event, folder) for event in events)


def _write_png(event: Body, folder: Path) -> Path:
    from daemon.pictures.event_plot import event_png

    path = folder / f"{event['name']}.png"
    with drafted(path) as draft:
        draft.write_bytes(event_png(event))
    return path


def _write_tables(events: Iterable[Body], folder: Path) -> Iterator[Path]:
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


def _write_ftpdetectinfo(events: Iterable[Body], folder: Path) -> Iterator[Path]:
    """A file for each camera. The format has no place for sites, so they go into a file beside those."""
    sites: dict[str, Site] = {}
    for camera, its_events in groupby(events, key=lambda event: event["camera"]):
        first = next(its_events)
        path, meteors, places = folder / ftpdetectinfo_name(first), 0, Counter[Site]()
        with drafted(path) as draft, draft.open("w", encoding="ascii", errors="replace") as file:
            file.write(ftpdetectinfo_head(0))
            for _, of_block in groupby(chain([first], its_events), key=block_name):
                for number, event in enumerate(of_block, 1):
                    file.write(ftpdetectinfo_entry(event, number))
                    meteors += 1
                    places.update(filter(None, [site_of(event)]))
            file.seek(0)
            file.write(ftpdetectinfo_head(min(meteors, 999_999)))  # which is as long as before
        if places:
            sites[camera] = places.most_common(1)[0][0]
        if len(places) > 1:
            tell(
                f"{camera} stood at {len(places)} sites, and {CAMERA_SITES} gives one. Export each span of time apart."
            )
        yield path
    if sites:
        with suppress(UserError):  # other stations may have been exported to this folder
            sites = read_camera_sites(folder / CAMERA_SITES) | sites
        yield write_text(folder / CAMERA_SITES, camera_sites_text(sites))
