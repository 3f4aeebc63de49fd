"""Writes an event's own two files, and reads a file of any of the three formats."""

from pathlib import Path

from daemon.errors import UserError
from daemon.formats.ecsv import ecsv_name, ecsv_text, is_ecsv, parse_ecsv
from daemon.formats.ev import ev_name, ev_text, is_ev, parse_ev
from daemon.formats.ftpdetectinfo import is_ftpdetectinfo, parse_ftpdetectinfo
from daemon.formats.observation import CameraObservation
from daemon.formats.text import read_lines, write_text
from daemon.records import Event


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
