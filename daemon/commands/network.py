"""meteord network"""

import math
import time
from pathlib import Path
from typing import Annotated

import typer

from daemon.base.stopping import StopRequest
from daemon.errors import UserError, tell
from daemon.messaging.web_address import DEFAULT_ADDRESS, listening_socket, url_of
from daemon.storage.folder import StationFolder


def network(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder of both stations and the hub.", readable=False)
    ] = Path("meteord-network"),
    dashboard: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where the dashboard listens, on this computer.")
    ] = DEFAULT_ADDRESS,
    orbits: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Publish orbits here, not at tcp://127.0.0.1:7420.")
    ] = None,
    per_minute: Annotated[float, typer.Option(metavar="N", help="Meteors a minute that both sites see.")] = 12,
    duration: Annotated[float | None, typer.Option(metavar="SECONDS", help="Stop this long after starting.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a line, with its `topic`.")] = False,
) -> None:
    """Demonstrate a network until Ctrl-C: two simulated stations, a hub that prints their orbits, and the dashboard."""
    stop = StopRequest()
    from daemon.config.hub import DEFAULT_ORBITS
    from daemon.messaging.sockets import Publisher
    from daemon.tools.network import ensure_is_own_folder, running_network

    if duration is not None and not 0 < duration < math.inf:
        raise UserError(f"--duration {duration:g}: give a number of seconds above 0.")
    if not 0 < per_minute <= 120:
        raise UserError(f"--per-minute {per_minute:g}: give a number above 0 and up to 120.")
    endpoint, folder = orbits or DEFAULT_ORBITS, out.absolute()
    Publisher(endpoint).close()  # a busy address is refused before anything starts
    with listening_socket(dashboard, may_leave_loopback=False) as listener:
        url = url_of(listener)

    with StationFolder(out).claimed():
        ensure_is_own_folder(out)
        tell(f"starting Tavistock (01F), Elginfield (02F) and a hub, with their settings and files in {out}.")
        tell(f"the dashboard is at {url} and the orbits at {url}orbits")
        tell("the first start compiles the detector and indexes the stars, which can take a few minutes.")
        deadline = time.monotonic() + (duration or math.inf)
        with running_network(folder, endpoint, per_minute, ["--json"] * as_json, url) as processes:
            while not stop.requested() and time.monotonic() < deadline:
                time.sleep(0.2)
                for name in (name for name, process in processes.items() if process.poll() is not None):
                    where = "above" if name == "hub" else f"in {out / name}.log"
                    raise UserError(f"{name} has stopped, and so the network does. The reason is {where}.")
