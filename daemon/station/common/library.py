"""Getting libnuvu loaded before numpy.

Reading the settings already imports numpy. So the library's path goes in the environment of a new interpreter,
and daemon/__init__.py loads it from there before anything else.
"""

import os
import sys
from pathlib import Path

from acquisition import CameraError
from daemon.base.libnuvu import LIBRARY_VARIABLE
from daemon.config.settings import Settings
from daemon.errors import UserError
from kernels.folders import cache_folder
from sim_camera.fake_nuvu.build import built_library


def library_path(settings: Settings) -> Path | None:
    """None for a camera that needs no library. The fake one is built if it must be."""
    camera = settings.camera
    if camera.driver == "fake-nuvu":
        try:
            return built_library(cache_folder(), settings.scenario.nuvu.old_sdk)
        except CameraError as error:
            raise UserError(f"{error}.") from error
    if camera.driver == "nuvu" and not camera.library.is_file():
        raise UserError(f"{camera.library}: there is no such library. Install Nuvu's SDK, or set camera.library.")
    return camera.library.absolute() if camera.driver == "nuvu" else None


def camera_environment(settings: Settings) -> dict[str, str]:
    """To be added to that of a process which will open the camera."""
    path = library_path(settings)
    return {LIBRARY_VARIABLE: str(path)} if path else {}


def restart_with_library(settings: Settings) -> None:
    """For a command that opens the camera itself. If need be it begins again, in the same process."""
    if not (needed := camera_environment(settings)).items() <= os.environ.items():
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | needed)
