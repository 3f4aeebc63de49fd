"""Commands that follow stations, and join their meteors into orbits."""

import csv
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from daemon.base.maps import json_line
from daemon.base.stopping import StopRequest
from daemon.base.typed_text import checked_duration, typed_span
from daemon.commands.files import MAX_WORKERS
from daemon.commands.options import Json, Since, Until, path_argument, path_option
from daemon.errors import print_aside
from daemon.messaging.endpoints import DEFAULT_ORBITS
from daemon.messaging.web_address import DEFAULT_ADDRESS
from meteord_client.endpoints import DEFAULT_EVENTS


def watch(
    endpoint: Annotated[str, typer.Argument(metavar="ENDPOINT", help="The station's --events.")] = DEFAULT_EVENTS,
    as_json: Json = False,
    since: Annotated[
        int | None, typer.Option(metavar="N", help="First give the stored events after number N; 0 gives all.")
    ] = None,
    bookmark: Annotated[Path | None, path_option("FILE", "Keep the place here, and resume from it.")] = None,
    key: Annotated[Path | None, path_option("FILE", "Your .key_secret file.")] = None,
    station_key: Annotated[Path | None, path_option("FILE", "The station's .key file.")] = None,
    tracks: Annotated[
        bool, typer.Option("--tracks", help="Also print each later frame of a meteor in flight.")
    ] = False,
    brighter_than: Annotated[float | None, typer.Option(metavar="MAG", help="Only meteors this bright.")] = None,
    min_probability: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Only those that are meteors with this probability.")
    ] = None,
    near_ra_dec: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="RA DEC RADIUS", help="Only those that cross this circle, in degrees."),
    ] = None,
    near_az_alt: Annotated[
        tuple[float, float, float] | None, typer.Option(metavar="AZ ALT RADIUS", help="The same, over the site.")
    ] = None,
) -> None:
    """Follow a running station. One alert, event or retraction a line, until Ctrl-C."""
    stop = StopRequest()
    from daemon.tools.watch import watched_lines
    from meteord_client import Client, Wanted

    asked = Wanted(
        brighter_than_mag=brighter_than,
        min_probability=min_probability,
        near_ra_dec=near_ra_dec,
        near_az_alt=near_az_alt,
    )
    wanted = None if asked == Wanted() else asked
    with Client(endpoint, since=since, bookmark=bookmark, key=key, station_key=station_key, wanted=wanted) as client:
        client.also_receive(*["track"] * tracks)
        for line in watched_lines(client, endpoint, as_json, stop):
            print(line, flush=True)


def hub(
    config: Annotated[Path, path_argument("CONFIG", "A TOML file with a [hub] table.")],
    out: Annotated[Path | None, path_option("DIR", "The hub's folder; by default meteord-hub.")] = None,
    orbits: Annotated[str | None, typer.Option(metavar="ENDPOINT", help="Where orbits are published.")] = None,
    as_json: Json = False,
) -> None:
    """Follow stations, and publish the orbit of each meteor that two sites saw, until Ctrl-C."""
    stop = StopRequest()
    from daemon.formats.lines import readable_line
    from daemon.hub.service import run_hub

    def show(topic: str, record: Any) -> None:
        print_aside(json_line(record, topic=topic) if as_json else readable_line(record))

    run_hub(config, out, orbits, show, stop)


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
    out: Annotated[Path | None, path_option("DIR", "Also store the orbits here, for the dashboard.")] = None,
    since: Since = None,
    until: Until = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=MAX_WORKERS, help="Processes at once; one a core by default.")
    ] = None,
) -> None:
    """Group observations from several sites into meteors, and give each one's trajectory and orbit."""
    if as_json and as_csv:
        raise typer.BadParameter("choose one of --json and --csv")
    from daemon.formats.orbit_text import readable_report, table_row
    from daemon.tools.orbit.solving import solve_files, with_plots

    orbits = solve_files(paths, config, window, showers, sites, out, typed_span(since, until), workers)
    for number, solved in enumerate(with_plots(orbits, plots) if plots else orbits):
        if as_csv:
            row = table_row(solved)
            csv.writer(sys.stdout, lineterminator="\n").writerows([row.values()] if number else [row, row.values()])
        else:
            print(json_line(solved) if as_json else readable_report(solved))
        sys.stdout.flush()


def network(
    out: Annotated[Path, path_option("DIR", "The folder of both stations and the hub.")] = Path("meteord-network"),
    dashboard: Annotated[str, typer.Option(metavar="HOST:PORT", help="An address of this computer.")] = DEFAULT_ADDRESS,
    orbits: Annotated[str, typer.Option(metavar="ENDPOINT", help="Where orbits are published.")] = DEFAULT_ORBITS,
    per_minute: Annotated[float, typer.Option(metavar="N", help="Meteors a minute that both sites see.")] = 12,
    duration: Annotated[float | None, typer.Option(metavar="SECONDS", help="Stop this long after starting.")] = None,
    as_json: Json = False,
) -> None:
    """Demonstrate a network until Ctrl-C: two simulated stations, a hub that prints their orbits, and the dashboard."""
    stop = StopRequest(checked_duration(duration))
    from daemon.tools.network import run_network

    run_network(out, dashboard, orbits, per_minute, as_json, stop)
