"""What the settings say of the camera, before it is opened."""

from acquisition import CameraCode, Site
from daemon.config.camera import CameraSettings
from daemon.config.settings import Settings
from daemon.errors import UserError


def describe_source(settings: Settings) -> str:
    return {
        "nuvu": f"Nuvu camera {settings.camera.serial}",
        "fake-nuvu": "the simulated camera, through the fake libnuvu",
        "simulated": "the simulated camera",
    }[settings.camera.driver]


def camera_code(settings: Settings) -> CameraCode:
    return CameraCode.parse(settings.camera.code or settings.simulation.camera)


def camera_settings(settings: Settings) -> CameraSettings:
    """[camera], which for a simulated one takes from [simulation] what it does not set itself."""
    camera, simulation = settings.camera, settings.simulation
    if camera.driver == "nuvu":
        return camera
    frames = {"width": simulation.width, "height": simulation.height, "exposure_s": simulation.frame_period_s}
    sensor = {"saturation_counts": simulation.saturation_counts, "ring_frames": simulation.ring_frames}
    unset = {key: value for key, value in (frames | sensor).items() if key not in camera.model_fields_set}
    binding = frames | {"left": 0, "top": 0} if camera.driver == "simulated" else {}
    return camera.model_copy(update=unset | binding | {"serial": camera.serial or "SN-FAKE"})


def site_of(settings: Settings) -> Site:
    code = camera_code(settings)
    if settings.camera.driver != "nuvu" and settings.site.latitude_deg is None:
        return settings.simulation.site
    if (site := settings.site.of(code)) is None:
        raise UserError(f"the site of camera {code} is not known. Set site.latitude_deg and site.longitude_deg.")
    return site
