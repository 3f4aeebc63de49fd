"""`meteord run`: a station in the foreground, with its dashboard beside it."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from daemon.base.stopping import StopRequest
from daemon.config.loading import DEFAULT_FOLDER, load_camera, overruled, shipped_configuration, with_camera
from daemon.config.source import describe_source
from daemon.dashboard.beside import dashboard_beside
from daemon.errors import UserError, tell
from daemon.formats.images import check_images
from daemon.pipeline.fitting import weights_of
from daemon.station.preparing import ensure_endpoints_are_free, make_plan, neighbours_in
from daemon.station.supervisor import supervise
from daemon.storage.catalogue import Catalogue
from daemon.storage.database import DamagedDatabase
from daemon.storage.folder import StationFolder
from daemon.tools.director import directed
from meteord_client.endpoints import for_connecting


class Addresses(NamedTuple):
    frames: str | None
    events: str | None
    dashboard: str | None
    camera: str | None = None


def run_station(
    config: Path | None,
    replay: Path | None,
    out: Path | None,
    at: Addresses,
    duration_s: float | None,
    stop: StopRequest,
) -> bool:
    """Whether all went well. What did not has been told."""
    if at.camera is not None and replay:
        raise UserError("--camera and --replay are two sources of frames. Give one.")
    demonstration = config is None and replay is None and at.camera is None
    settings = load_camera(shipped_configuration("demo.toml") if demonstration else config)
    settings = overruled(settings, "station", frames_endpoint=at.frames, events_endpoint=at.events)
    settings = settings if at.camera is None else with_camera(settings, at.camera)
    folder = StationFolder(
        out or settings.station.folder or (Path("meteord-demo") if demonstration else DEFAULT_FOLDER)
    )
    plan = make_plan(settings, folder, replay, duration_s)
    if config and not (out or replay):
        plan = replace(plan, neighbours=neighbours_in(config))
    if plan.fixed_format:
        check_images(settings.calibration, *plan.fixed_format.size)
    with folder.claimed() as lock_descriptor:
        ensure_endpoints_are_free(plan)
        weights_of(settings)
        with suppress(DamagedDatabase):  # detection salvages it
            Catalogue(folder).close()
        folder.mark_use(demonstration)
        with dashboard_beside(at.dashboard, folder, settings.dashboard), directed(plan, stop) as plan:
            source = f"a replay of {replay}" if replay else describe_source(settings)
            tell(f"starting on {source}, with files in {folder.root}.")
            tell(f"to follow it from elsewhere: meteord watch {for_connecting(settings.station.events_endpoint)}")
            tell("loading the detector. The first start compiles it, which can take a minute.")
            return supervise(plan, lock_descriptor, stop)
