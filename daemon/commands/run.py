"""meteord run"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from daemon.base.stopping import StopRequest
from daemon.errors import REFUSED_STATUS, UserError, tell
from daemon.messaging.endpoints import DEFAULT_EVENTS, DEFAULT_FRAMES, for_connecting
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder


def run(
    config: Annotated[
        Path | None, typer.Argument(metavar="CONFIG", help="A TOML file of settings, or FILE:CAMERA.", readable=False)
    ] = None,
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Play this VID file as if it were the camera.", readable=False)
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The station's folder; by default meteord-demo for the demonstration, else meteord-data.",
            readable=False,
        ),
    ] = None,
    frames: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help=f"Publish frames here, not at {DEFAULT_FRAMES}.")
    ] = None,
    events: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help=f"Publish events here, not at {DEFAULT_EVENTS}.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop this long after the first frame.")
    ] = None,
    dashboard: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Serve the dashboard here, as in 127.0.0.1:7412.")
    ] = None,
) -> None:
    """Run a station until Ctrl-C. With no CONFIG and no --replay, it is a demonstration on a simulated camera."""
    stop = StopRequest()
    from daemon.config.loading import DEFAULT_FOLDER, load_camera, overruled, shipped_configuration
    from daemon.config.source import describe_source
    from daemon.dashboard.beside import dashboard_beside
    from daemon.station.preparing import ensure_endpoints_are_free, ensure_images_are_usable, make_plan, neighbours_in
    from daemon.station.supervisor import supervise

    if duration is not None and not 0 < duration < math.inf:
        raise UserError(f"--duration {duration:g}: give a number of seconds above 0.")
    demonstration = config is None and replay is None
    settings = load_camera(shipped_configuration("demo.toml") if demonstration else config)
    settings = overruled(settings, "station", frames_endpoint=frames, events_endpoint=events)
    folder = StationFolder(
        out or settings.station.folder or (Path("meteord-demo") if demonstration else DEFAULT_FOLDER)
    )
    plan = make_plan(settings, folder, replay, duration)
    if config and not (out or replay):
        plan = replace(plan, neighbours=neighbours_in(config))
    ensure_images_are_usable(plan)
    with folder.claimed() as lock_descriptor:
        ensure_endpoints_are_free(plan)
        Catalogue(folder).close()
        folder.mark_use(demonstration)
        with dashboard_beside(dashboard, folder, settings.dashboard):
            source = f"a replay of {replay}" if replay else describe_source(settings)
            tell(f"starting on {source}, with files in {folder.root}.")
            tell(f"to follow it from elsewhere: meteord watch {for_connecting(settings.station.events_endpoint)}")
            tell("loading the detector. The first start compiles it, which can take a minute.")
            succeeded = supervise(plan, lock_descriptor, stop)
    if not succeeded:
        raise typer.Exit(REFUSED_STATUS)
