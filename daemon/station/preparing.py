"""From a configuration to a plan, with all that can be refused refused before a process starts."""

from contextlib import closing
from pathlib import Path

from acquisition import VidError, VidReader
from acquisition.retention import Holding
from daemon.camera.source import camera_code, frame_source
from daemon.config.checking import refuse_clashes
from daemon.config.images import load_images
from daemon.config.loading import file_and_camera, load_cameras
from daemon.config.settings import Settings
from daemon.errors import UserError
from daemon.messaging import endpoints
from daemon.messaging.sockets import Publisher
from daemon.station.plan import Plan
from daemon.storage.folder import StationFolder


def make_plan(
    settings: Settings, folder: StationFolder, replay: Path | None = None, duration_s: float | None = None
) -> Plan:
    if replay:
        try:
            with VidReader(replay) as reader:
                source = reader.camera, reader.width, reader.height, reader.frame_period_s
        except VidError as error:
            raise UserError(str(error)) from error
    else:
        source = frame_source(settings)
    frames, events = map(endpoints.checked, (settings.station.frames_endpoint, settings.station.events_endpoint))
    if frames == events:
        raise UserError(f"{frames}: frames and events cannot share an endpoint. Give each its own.")
    return Plan(settings, folder, *source, replay, duration_s)


def ensure_images_are_usable(plan: Plan) -> None:
    load_images(plan.settings.calibration, plan.width, plan.height)


def neighbours_in(config: Path) -> tuple[Holding, ...]:
    """The recordings of the other cameras in a site's file."""
    file, name = file_and_camera(config)
    cameras = load_cameras(file)
    if len(cameras) == 1:
        return ()
    refuse_clashes(file, cameras)
    return tuple(
        Holding(StationFolder(folder).recordings, camera_code(settings), round(settings.recording.quota_gb * 1e9))
        for other, settings in cameras.items()
        if other != name and (folder := settings.station.folder)
    )


def ensure_endpoints_are_free(plan: Plan) -> None:
    station, security = plan.settings.station, plan.settings.security
    with closing(Publisher(station.frames_endpoint, security=security)):
        Publisher(station.events_endpoint, security=security).close()
