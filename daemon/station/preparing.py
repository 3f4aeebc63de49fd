"""From a configuration to a plan, with all that can be refused refused before a process starts."""

from contextlib import closing
from pathlib import Path

from acquisition import CameraCode, VidError, VidReader
from acquisition.retention import RecordingQuota
from acquisition.runs import RecordedRuns
from daemon.config.clashes import refuse_clashes
from daemon.config.loading import file_and_camera, load_cameras
from daemon.config.settings import Settings
from daemon.config.source import camera_code, camera_settings, site_of
from daemon.errors import UserError
from daemon.messaging.sockets import Publisher
from daemon.station.common.library import library_path
from daemon.station.common.plan import StationPlan
from daemon.storage.folder import StationFolder
from meteord_client.endpoints import checked

_UNTIL_KNOWN = 16, 16, 0.04


def make_plan(
    settings: Settings, folder: StationFolder, replay: Path | None = None, duration_s: float | None = None
) -> StationPlan:
    if replay:
        try:
            with VidReader(replay) as reader:
                source = reader.camera, reader.width, reader.height, reader.frame_period_s
        except VidError as error:
            raise UserError(str(error)) from error
    else:
        source = frame_source(settings)
        recorded = RecordedRuns(folder.recordings, source[0]).files() if settings.camera.tells_its_format else []
        for width, height, period_s, _ in (file.format for file in recorded[-1:]):
            source = source[0], width, height, period_s or source[3]
    frames, events = map(checked, (settings.station.frames_endpoint, settings.station.events_endpoint))
    if frames == events:
        raise UserError(f"{frames}: frames and events cannot share an endpoint. Give each its own.")
    return StationPlan(settings, folder, *source, replay, duration_s)


def neighbours_in(config: Path) -> tuple[RecordingQuota, ...]:
    """The recordings of the other cameras in a site's file."""
    file, name = file_and_camera(config)
    cameras = load_cameras(file)
    if len(cameras) == 1:
        return ()
    refuse_clashes(file, cameras)
    return tuple(
        RecordingQuota(
            StationFolder(folder).recordings, camera_code(settings), round(settings.recording.quota_gb * 1e9)
        )
        for other, settings in cameras.items()
        if other != name and (folder := settings.station.folder)
    )


def ensure_endpoints_are_free(plan: StationPlan) -> None:
    station, security = plan.settings.station, plan.settings.security
    with closing(Publisher(station.frames_endpoint, security=security)):
        Publisher(station.events_endpoint, security=security).close()


def frame_source(settings: Settings) -> tuple[CameraCode, int, int, float]:
    """The camera's code, width, height and frame period. Refuses what can be refused without the camera."""
    camera = camera_settings(settings)
    if not camera.is_simulated and "scenario" in settings.model_fields_set:
        raise UserError('a real camera cannot play a scenario. Remove [scenario], or set camera.driver = "fake-nuvu".')
    if camera.tells_its_format:
        return camera_code(settings), *_UNTIL_KNOWN
    if settings.keeps_the_night:
        site_of(settings)
    library_path(settings)
    return camera_code(settings), camera.width, camera.height, camera.exposure_s
