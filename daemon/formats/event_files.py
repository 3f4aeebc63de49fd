"""Writes an event's own two files, and reads a file of any of the three formats."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, groupby
from pathlib import Path

from acquisition import Site
from daemon.errors import UserError, tell
from daemon.formats.camera_sites import CAMERA_SITES, camera_sites_text, read_camera_sites
from daemon.formats.ecsv import ecsv_name, ecsv_text, is_ecsv, parse_ecsv
from daemon.formats.ev import ev_name, ev_text, is_ev, parse_ev
from daemon.formats.ftpdetectinfo import (
    BlockLabel,
    ftpdetectinfo_entry,
    ftpdetectinfo_head,
    ftpdetectinfo_name,
    is_ftpdetectinfo,
    parse_ftpdetectinfo,
)
from daemon.formats.observation import CameraObservation, event_site
from daemon.formats.text import read_lines, write_text
from daemon.records import Event
from meteord_client.files import drafted


def write_event_files(event: Event, folder: Path) -> list[Path]:
    """Writes or replaces a stored event's ev and ECSV files in `folder`, which is made if need be. Raises OSError.

    The ev file numbers frames as the event's snippet does, if that is on disk by now.
    """
    return [write_ev(event, folder), write_ecsv(event, folder)]


def write_ev(event: Event, folder: Path) -> Path:
    return write_text(folder / ev_name(event), ev_text(event))


def write_ecsv(event: Event, folder: Path) -> Path:
    return write_text(folder / ecsv_name(event), ecsv_text(event))


def read_observations(path: Path) -> list[CameraObservation]:
    """The meteors in an ev, ECSV or FTPdetectinfo file, told apart by content. Raises UserError."""
    lines = read_lines(path)
    if not lines:
        raise UserError(f"{path}: the file is empty. Copy it again, or leave it out.")
    if is_ecsv(lines):
        return [parse_ecsv(lines)]
    if is_ev(lines):
        return [parse_ev(lines)]
    if is_ftpdetectinfo(lines):
        return parse_ftpdetectinfo(lines)
    raise UserError(f"{path}: this has the header of no ev, ECSV or FTPdetectinfo file. Give one of those.")


def write_ftpdetectinfo(events: Iterable[Event], folder: Path) -> Iterator[Path]:
    """A file for each camera. The format has no place for sites, so they go into a file beside those."""
    sites: dict[str, Site] = {}
    for camera, its_events in groupby(events, key=lambda event: event.camera):
        first = next(its_events)
        path, meteors, places = folder / ftpdetectinfo_name(first), 0, Counter[Site]()
        with drafted(path) as draft, draft.open("w", encoding="ascii", errors="replace") as file:
            file.write(ftpdetectinfo_head(0))
            for block, of_block in groupby(chain([first], its_events), key=BlockLabel.around):
                for number, event in enumerate(of_block, 1):
                    file.write(ftpdetectinfo_entry(event, number, block))
                    meteors += 1
                    places.update(filter(None, [event_site(event)]))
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
