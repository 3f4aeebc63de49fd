"""Whether somebody is aiming the camera. The wish runs out by itself, so that a closed browser ends it."""

import time
from contextlib import suppress

from daemon.storage.folder import StationFolder

LASTS_S = 120
_NAME = "aiming.lock"  # an empty file, whose time is that of the last wish


def set_aiming(folder: StationFolder, is_on: bool) -> None:
    if is_on:
        (folder.root / _NAME).touch()
    else:
        (folder.root / _NAME).unlink(missing_ok=True)


def is_aiming(folder: StationFolder) -> bool:
    with suppress(OSError):
        return abs(time.time() - (folder.root / _NAME).stat().st_mtime) < LASTS_S
    return False
