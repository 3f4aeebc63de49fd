"""meteord network"""

from pathlib import Path
from typing import Annotated

import typer

from daemon.base.stopping import StopRequest
from daemon.base.typed_text import checked_duration
from daemon.commands._options import (
    Json,
    path_option,
)
from daemon.messaging.endpoints import DEFAULT_ORBITS
from daemon.messaging.web_address import DEFAULT_ADDRESS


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
