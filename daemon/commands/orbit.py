"""meteord orbit"""

import csv
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from daemon.base.wording import utc
from daemon.errors import REFUSED_STATUS, UserError
from daemon.formats.lines import json_line


def orbit(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT...",
            help="ev, ECSV or FTPdetectinfo files, folders of them, stations' folders, or a hub's.",
            readable=False,
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a meteor.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="A table with one row a meteor.")] = False,
    plots: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also draw each meteor into a PNG file here.", readable=False)
    ] = None,
    window: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Pair within this time, and never widen it.")
    ] = None,
    showers: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your own table of showers.", readable=False)
    ] = None,
    sites: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where cameras stand, as in CameraSites.txt.", readable=False)
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file with an [orbits] table.", readable=False)
    ] = None,
) -> None:
    """Group observations from several sites into meteors, and give each one's trajectory and orbit."""
    if as_json and as_csv:
        raise typer.BadParameter("choose one of --json and --csv")
    from daemon.config.loading import load_settings, overruled
    from daemon.formats.camera_sites import read_camera_sites
    from daemon.formats.orbit_text import readable_report, table_row
    from daemon.tools.orbit.inputs import OrbitInputs, read_showers
    from daemon.tools.orbit.solving import solutions

    settings = overruled(load_settings(config), "orbits", window_s=window)
    table = read_showers(showers or settings.hub.showers)
    inputs = OrbitInputs(read_camera_sites(sites) if sites else {})
    if sites and not inputs.sites:
        raise UserError(
            f"{sites}: it lists no camera. Write rows of camera, latitude, west longitude and height in km."
        )
    if plots:
        plots.mkdir(parents=True, exist_ok=True)
    inputs.read(paths)

    writer = None
    drawn: Counter[str] = Counter()
    for solution in solutions(inputs, settings.orbits, table, widen=window is None):
        if as_csv:
            row = table_row(solution)
            if writer is None:
                writer = csv.DictWriter(sys.stdout, row, lineterminator="\n")
                writer.writeheader()
            writer.writerow(row)
        else:
            print(json_line(solution) if as_json else readable_report(solution))
        sys.stdout.flush()
        if plots:
            from daemon.pictures.orbit_plots import overview

            stem = f"orbit_{utc(solution['time']):%Y%m%d_%H%M%S_%f}"[:-3]
            drawn[stem] += 1
            overview(solution).savefig(plots / (f"{stem}_{drawn[stem]}.png" if drawn[stem] > 1 else f"{stem}.png"))
    if inputs.failures:
        raise typer.Exit(REFUSED_STATUS)
