"""From the options of `meteord run` to a plan, with all that can be refused refused before a process starts."""

from contextlib import closing
from pathlib import Path

from acquisition import VidError, VidReader
from daemon.camera.source import frame_source
from daemon.config.images import load_images
from daemon.config.settings import Settings
from daemon.errors import UserError
from daemon.messaging import endpoints
from daemon.messaging.sockets import Publisher
from daemon.station.plan import Plan
from daemon.storage.folder import StationFolder


def make_plan(settings: Settings, folder: StationFolder, replay: Path | None, duration_s: float | None) -> Plan:
    if replay:
        try:
            with VidReader(replay) as reader:
                source = reader.camera, reader.width, reader.height, reader.frame_period_s
        except VidError as error:
            raise UserError(str(error)) from error
    else:
        source = frame_source(settings)
    plan = Plan(settings, folder, *source, replay, duration_s)
    load_images(settings.calibration, plan.width, plan.height)
    frames, events = map(endpoints.checked, (settings.station.frames_endpoint, settings.station.events_endpoint))
    if frames == events:
        raise UserError(f"{frames}: frames and events cannot share an endpoint. Give each its own.")
    return plan


def ensure_endpoints_are_free(plan: Plan) -> None:
    station = plan.settings.station
    with closing(Publisher(station.frames_endpoint)), closing(Publisher(station.events_endpoint)):
        pass
