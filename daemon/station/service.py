"""One of the station's processes, with systemd as its supervisor."""

import os
import threading
import time
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from daemon.base.stopping import StopRequest
from daemon.config.loading import DEFAULT_FOLDER, load_camera
from daemon.errors import UserError
from daemon.station.acquiring.assembly import make_camera_safe
from daemon.station.common.library import restart_with_library
from daemon.station.common.service_manager import ServiceManager
from daemon.station.journal import SystemdJournal
from daemon.station.preparing import make_plan, neighbours_in
from daemon.storage.folder import StationFolder

MAX_PAUSE_S = 60
LONG_LIFE_S = 120  # a process that lasted this long was sound, and restarts without a pause


def run_service(process: str, config: Path, stop: StopRequest) -> None:
    try:
        settings = load_camera(config)
        if process == "acquisition":
            restart_with_library(settings)
    except UserError:
        _back_off(ServiceManager(), stop)
        raise
    manager = ServiceManager()
    _back_off(manager, stop)
    if stop.requested():
        return
    folder = StationFolder(settings.station.folder or DEFAULT_FOLDER)
    plan = replace(make_plan(settings, folder), neighbours=neighbours_in(config), waits_for_detection=False)
    with folder.claimed(process), closing(SystemdJournal(process, plan)):
        folder.mark_use(demonstration=False)
        if process == "acquisition":
            from daemon.station.acquiring.process import run_acquisition

            run_acquisition(plan, stop, manager)
        else:
            from daemon.station.detecting.process import run_detection

            run_detection(plan, stop, threading.Event(), manager)


def run_safe_stop(config: Path) -> None:
    if (os.environ.get("EXIT_CODE"), os.environ.get("EXIT_STATUS")) == ("exited", "0"):
        return  # systemd says that acquisition ended in order, and opening the camera again takes half a minute
    settings = load_camera(config)
    restart_with_library(settings)
    make_camera_safe(settings, StationFolder(settings.station.folder or DEFAULT_FOLDER))


def pause_before_start(note: Path, now: float) -> float:
    """Counts this start in `note`, and gives a pause that doubles with each short life in a row."""
    short_lives = 0
    with suppress(OSError, ValueError):
        count, started_at = note.read_text(encoding="ascii").split()
        short_lives = min(10, int(count) + 1) if now - float(started_at) < LONG_LIFE_S else 0
    pause_s = min(MAX_PAUSE_S, max(0, 2**short_lives - 2))
    with suppress(OSError):
        note.write_text(f"{short_lives} {now + pause_s}", encoding="ascii")
    return pause_s


def _back_off(manager: ServiceManager, stop: StopRequest) -> None:
    if not (folder := os.environ.get("RUNTIME_DIRECTORY")):
        return
    pause_s = pause_before_start(Path(folder, "starts"), time.monotonic())
    start_at = time.monotonic() + pause_s
    manager.starting(f"pausing {pause_s} s after repeated failures" if pause_s else "starting")
    while time.monotonic() < start_at and not stop.requested():
        time.sleep(0.1)
