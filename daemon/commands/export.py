"""meteord export"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from daemon.commands._options import (
    Folder,
    path_option,
)
from daemon.errors import print_aside, printable
from daemon.storage.folder import StationFolder


class ExportFormat(StrEnum):
    ev = "ev"
    ecsv = "ecsv"
    ftpdetectinfo = "ftpdetectinfo"
    csv = "csv"
    png = "png"


def export(
    folder: Folder,
    layout: Annotated[ExportFormat, typer.Option("--format", help="What to write.", case_sensitive=False)],
    out: Annotated[Path, path_option("DIR", "The folder to write into.")],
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
    from daemon.tools.export import Selection, export_selection

    for path in export_selection(
        StationFolder(folder), Selection(since, until, ids or [], camera, all_kinds), layout, out
    ):
        print_aside(printable(str(path)))
