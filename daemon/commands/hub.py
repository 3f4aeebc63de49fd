"""meteord hub"""

from pathlib import Path
from typing import Annotated, Any

import typer

from daemon.base.stopping import StopRequest
from daemon.commands._options import (
    Json,
    path_argument,
    path_option,
)
from daemon.errors import print_aside
from daemon.records.maps import json_line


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
