"""`meteord report`: the account of a night, as a file."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path

from daemon.dashboard.picture_cache import PictureCache
from daemon.dashboard.report import report_html
from daemon.dashboard.station import StationView
from daemon.errors import UserError, cause
from daemon.storage.calendar import FIRST_NIGHT
from daemon.storage.sources import folders_named, stations_in
from meteord_client.files import write_whole


def write_report(sources: Sequence[Path], night: str | None, out: Path | None) -> Path:
    evening = _date(night) if night is not None else None
    stations = [StationView(name, folder) for name, folder in stations_in(folders_named(sources)).items()]
    stations = [station for station in stations if station.description().camera or station.folder.catalogue.is_file()]
    if not stations:
        where = sources[0] if sources else "this folder"
        raise UserError(f"{where}: no station has run here. Give the --out folder of `meteord run` or `process`.")
    evening = evening or max(station.last_night() for station in stations)
    path = out or Path(f"night_{evening}.html")
    if path.is_dir():
        path /= f"night_{evening}.html"
    if path.exists() and path.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"{path}: this file exists, and is no report. Give a name that ends in .html.")
    page = report_html(stations, evening, PictureCache())
    try:
        write_whole(path, page)
    except OSError as error:
        raise UserError(f"{path}: cannot write the report ({cause(error)}). Check the folder and the disk.") from error
    return path


def _date(text: str) -> date:
    if written := re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)", text.strip()):
        with suppress(ValueError):
            if FIRST_NIGHT <= (evening := date(*map(int, filter(None, written.groups())))) < date(2200, 1, 1):
                return evening
    raise UserError(f"--night {text}: this is no date. Give the evening's year, month and day, as 2026-10-06.")
