"""meteord orbit"""

import csv
import sys
from pathlib import Path
from typing import Annotated

import typer

from daemon.commands._options import (
    Json,
    path_argument,
    path_option,
)
from daemon.records.maps import json_line


def orbit(
    paths: Annotated[
        list[Path], path_argument("INPUT...", "ev, ECSV or FTPdetectinfo files, folders of them, stations' or a hub's.")
    ],
    as_json: Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="A table with one row a meteor.")] = False,
    plots: Annotated[Path | None, path_option("DIR", "Also draw each meteor into a PNG file here.")] = None,
    window: Annotated[float | None, typer.Option(metavar="SECONDS", help="Pair within this time, and no more.")] = None,
    showers: Annotated[Path | None, path_option("FILE", "Your own table of showers.")] = None,
    sites: Annotated[Path | None, path_option("FILE", "Where cameras stand, as in CameraSites.txt.")] = None,
    config: Annotated[Path | None, path_option("FILE", "A TOML file with an [orbits] table.")] = None,
) -> None:
    """Group observations from several sites into meteors, and give each one's trajectory and orbit."""
    if as_json and as_csv:
        raise typer.BadParameter("choose one of --json and --csv")
    from daemon.formats.orbit_text import readable_report, table_row
    from daemon.tools.orbit.solving import solve_files, with_plots

    orbits = solve_files(paths, config, window, showers, sites)
    for number, solved in enumerate(with_plots(orbits, plots) if plots else orbits):
        if as_csv:
            row = table_row(solved)
            csv.writer(sys.stdout, lineterminator="\n").writerows([row.values()] if number else [row, row.values()])
        else:
            print(json_line(solved) if as_json else readable_report(solved))
        sys.stdout.flush()
