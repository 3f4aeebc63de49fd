"""meteord watch"""

from pathlib import Path
from typing import Annotated

import typer

from daemon.base.stopping import StopRequest
from daemon.commands._options import (
    Json,
    path_option,
)
from daemon.messaging.endpoints import DEFAULT_EVENTS


def watch(
    endpoint: Annotated[str, typer.Argument(metavar="ENDPOINT", help="The station's --events.")] = DEFAULT_EVENTS,
    as_json: Json = False,
    since: Annotated[
        int | None, typer.Option(metavar="N", help="First give the stored events after number N; 0 gives all.")
    ] = None,
    bookmark: Annotated[Path | None, path_option("FILE", "Keep the place here, and resume from it.")] = None,
    key: Annotated[Path | None, path_option("FILE", "Your .key_secret file.")] = None,
    station_key: Annotated[Path | None, path_option("FILE", "The station's .key file.")] = None,
) -> None:
    """Follow a running station. One alert, event or retraction a line, until Ctrl-C."""
    stop = StopRequest()
    from daemon.client import Client
    from daemon.tools.watch import watched_lines

    with Client(endpoint, since=since, bookmark=bookmark, key=key, station_key=station_key) as client:
        for line in watched_lines(client, endpoint, as_json, stop):
            print(line, flush=True)
