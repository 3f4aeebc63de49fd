"""meteord hub"""

from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated

import typer

from daemon.base.stopping import StopRequest
from daemon.base.wording import counted
from daemon.errors import UserError, tell
from daemon.formats.lines import json_line
from daemon.records.maps import Body
from daemon.storage.folder import StationFolder


def hub(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML file with a [hub] table.", readable=False)],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The hub's folder; by default meteord-hub.", readable=False)
    ] = None,
    orbits: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Publish orbits here, not at hub.orbits_endpoint.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a line, with its `topic`.")] = False,
) -> None:
    """Follow stations, and publish the orbit of each meteor that two sites saw, until Ctrl-C."""
    stop = StopRequest()
    from daemon.config.loading import load_settings, overruled, shipped_configuration
    from daemon.formats.orbit_text import message_line
    from daemon.hub.service import Hub
    from daemon.tools.orbit.inputs import read_showers

    def show(topic: str, body: Body) -> None:
        with suppress(OSError):  # the catalogue and the socket are the result
            print(json_line({"topic": topic, **body}) if as_json else message_line(topic, body), flush=True)

    settings = overruled(load_settings(config), "hub", orbits_endpoint=orbits)
    stations = counted(len(settings.hub.stations), "station")
    if len(settings.hub.stations) < 2:
        raise UserError(
            f"{config}: it lists {stations}, and an orbit needs two sites. "
            f"Add [[hub.stations]] tables, as in {shipped_configuration('hub.toml')}."
        )
    showers = read_showers(settings.hub.showers)
    folder = out or settings.hub.folder or Path("meteord-hub")
    with StationFolder(folder).claimed(), closing(Hub(settings, folder, showers, show)) as running:
        tell(f"following {stations}. Orbits go to {folder} and {settings.hub.orbits_endpoint}.")
        running.run(stop.requested)
