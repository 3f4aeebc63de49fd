"""Cameras that other packages add. See docs/ip-cameras.md."""

from collections.abc import Mapping
from importlib.metadata import entry_points

from acquisition.camera import Camera, CameraError

GROUP = "meteord.cameras"


def plug_in_names() -> list[str]:
    return sorted(entry_points(group=GROUP).names)


def open_plug_in(name: str, options: Mapping[str, object]) -> Camera:
    for entry in entry_points(group=GROUP, name=name):
        camera: Camera = entry.load()(**options)
        return camera
    raise CameraError(f"no installed package offers the camera {name}; install it beside meteord")
