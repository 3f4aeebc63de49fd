"""What the settings say of the camera, before it is opened."""

from acquisition import CameraCode, Site
from acquisition.sites import camera_of
from acquisition.streams.address import without_secrets
from daemon.config.camera import CameraSettings
from daemon.config.settings import Settings
from daemon.errors import UserError

_TWILIGHT_LUX = 0.5  # the Sun 8 degrees down; a full Moon gives less


def describe_source(settings: Settings) -> str:
    camera = settings.camera
    return {
        "nuvu": f"Nuvu camera {camera.serial}",
        "fake-nuvu": "the simulated camera, through the fake libnuvu",
        "simulated": "the simulated camera",
        "stream": f"the camera at {without_secrets(camera.source or '')}",
    }.get(camera.driver, f"the camera {camera.driver}")


def camera_code(settings: Settings) -> CameraCode:
    unnamed = "CAM1" if settings.camera.tells_its_format else settings.simulation.camera
    return camera_of(settings.camera.code or unnamed)


def camera_settings(settings: Settings) -> CameraSettings:
    """[camera], which for a simulated one takes from [simulation] what it does not set itself."""
    camera, simulation = settings.camera, settings.simulation
    if not camera.is_simulated:
        return camera
    frames = {"width": simulation.width, "height": simulation.height, "exposure_s": simulation.frame_period_s}
    sensor = {"saturation_counts": simulation.saturation_counts, "ring_frames": simulation.ring_frames}
    unset = {key: value for key, value in (frames | sensor).items() if key not in camera.model_fields_set}
    binding = frames | {"left": 0, "top": 0} if camera.driver == "simulated" else {}
    return camera.model_copy(update=unset | binding | {"serial": camera.serial or "SN-FAKE"})


def site_of(settings: Settings) -> Site:
    code = camera_code(settings)
    if settings.camera.is_simulated and settings.site.latitude_deg is None:
        return settings.simulation.site
    if (site := settings.site.of(code)) is None:
        raise UserError(f"the site of camera {code} is not known. Set site.latitude_deg and site.longitude_deg.")
    return site


def max_illuminance_lux(settings: Settings) -> float:
    """Moonlight harms only an EMCCD, so by default other cameras observe from the end of civil twilight on."""
    is_given = "max_illuminance_lux" in settings.night.model_fields_set
    return _TWILIGHT_LUX if settings.camera.tells_its_format and not is_given else settings.night.max_illuminance_lux
