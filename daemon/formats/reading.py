"""Reads an event file of any of the three formats."""

from pathlib import Path

from daemon.errors import UserError
from daemon.formats.ecsv import is_ecsv, parse_ecsv
from daemon.formats.ev import is_ev, parse_ev
from daemon.formats.ftpdetectinfo import is_ftpdetectinfo, parse_ftpdetectinfo
from daemon.formats.observation import CameraObservation
from daemon.formats.text import read_lines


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
