"""An event's own two files."""

from pathlib import Path

from daemon.formats.ecsv import ecsv_name, ecsv_text
from daemon.formats.ev import ev_name, ev_text
from daemon.formats.text import write_text
from daemon.records.events import Event


def write_event_files(event: Event, folder: Path) -> list[Path]:
    """Writes or replaces a stored event's ev and ECSV files in `folder`, which is made if need be. Raises OSError.

    The ev file numbers frames as the event's snippet does, if that is on disk by now.
    """
    return [write_ev(event, folder), write_ecsv(event, folder)]


def write_ev(event: Event, folder: Path) -> Path:
    return write_text(folder / ev_name(event), ev_text(event))


def write_ecsv(event: Event, folder: Path) -> Path:
    return write_text(folder / ecsv_name(event), ecsv_text(event))
