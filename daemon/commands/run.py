"""meteord run"""

from pathlib import Path
from typing import Annotated

import typer

from daemon.base.stopping import StopRequest
from daemon.base.typed_text import checked_duration
from daemon.commands._options import (
    CameraConfig,
    path_option,
)
from daemon.errors import REFUSED_STATUS
from daemon.messaging.endpoints import DEFAULT_EVENTS, DEFAULT_FRAMES


def run(
    config: CameraConfig = None,
    replay: Annotated[Path | None, path_option("FILE", "Play this VID file as if it were the camera.")] = None,
    out: Annotated[Path | None, path_option("DIR", "The station's folder; else meteord-data or meteord-demo.")] = None,
    frames: Annotated[str | None, typer.Option(metavar="ENDPOINT", help=f"By default {DEFAULT_FRAMES}.")] = None,
    events: Annotated[str | None, typer.Option(metavar="ENDPOINT", help=f"By default {DEFAULT_EVENTS}.")] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop so long after the first frame.")
    ] = None,
    dashboard: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Serve the dashboard here.")] = None,
) -> None:
    """Run a station until Ctrl-C. With no CONFIG and no --replay, it is a demonstration on a simulated camera."""
    stop = StopRequest()
    from daemon.tools.run import Addresses, run_station

    if not run_station(config, replay, out, Addresses(frames, events, dashboard), checked_duration(duration), stop):
        raise typer.Exit(REFUSED_STATUS)
