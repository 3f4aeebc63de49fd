"""From a configuration to a plan, with all that can be refused refused before a process starts."""

from contextlib import closing, suppress
from pathlib import Path

from acquisition import CameraCode, VidError, VidReader, recordings
from acquisition.camera import FrameFormat
from acquisition.disks import mount_point_of
from acquisition.readers import open_vid
from acquisition.retention import RecordingQuota
from acquisition.stored import open_stored
from daemon.config.clashes import refuse_clashes
from daemon.config.loading import file_and_camera, load_cameras
from daemon.config.settings import Settings
from daemon.config.source import camera_code, camera_settings, site_of
from daemon.errors import UserError
from daemon.messaging.cue_sockets import keys_for_hub
from daemon.messaging.sockets import Publisher
from daemon.station.common.library import library_path
from daemon.station.common.plan import StationPlan
from daemon.storage.folder import StationFolder
from meteord_client.endpoints import checked


def make_plan(
    settings: Settings, folder: StationFolder, replay: Path | None = None, duration_s: float | None = None
) -> StationPlan:
    if replay:
        try:
            VidReader(replay).close()  # which refuses a compressed file
            recording = open_vid(replay)
        except VidError as error:
            raise UserError(str(error)) from error
    camera, format = (recording.camera, recording.format) if replay else frame_source(settings)
    format = format or _last_format(folder, camera)
    frames, events = map(checked, (settings.station.frames_endpoint, settings.station.events_endpoint))
    if frames == events:
        raise UserError(f"{frames}: frames and events cannot share an endpoint. Give each its own.")
    check_together(settings, camera)
    return StationPlan(settings, folder, camera, format, replay, duration_s, mount_point=mount_point_of(folder.root))


def check_together(settings: Settings, camera: CameraCode | None = None) -> None:
    if hub := settings.together.hub:
        keys_for_hub(hub, settings.together.hub_key, settings.security)
        site = settings.site.of(camera or camera_code(settings))
        if not (site and settings.recording.enabled and settings.calibration.enabled):
            raise UserError("together.hub needs the camera's [site], its recordings and its calibration. Set those.")


def _last_format(folder: StationFolder, camera: CameraCode) -> FrameFormat | None:
    with suppress(OSError, VidError):
        for path in recordings(folder.recordings, camera)[-1:]:
            return open_stored(path).format._replace(kind="video")
    return None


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


def frame_source(settings: Settings) -> tuple[CameraCode, FrameFormat | None]:
    """The camera's code, and its format unless only its frames tell that. Refuses what it can without the camera."""
    camera = camera_settings(settings)
    if not camera.is_simulated and "scenario" in settings.model_fields_set:
        raise UserError('a real camera cannot play a scenario. Remove [scenario], or set camera.driver = "fake-nuvu".')
    if camera.tells_its_format:
        return camera_code(settings), None
    if settings.keeps_the_night:
        site_of(settings)
    library_path(settings)
    return camera_code(settings), FrameFormat(camera.width, camera.height, camera.exposure_s)
