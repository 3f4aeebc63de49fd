"""One of the station's processes, with systemd as its supervisor."""

import os
import sys
import syslog
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from daemon.base.stopping import StopRequest
from daemon.config.loading import DEFAULT_FOLDER, file_and_camera, load_camera
from daemon.config.problems import ConfigurationError
from daemon.errors import UserError, described, refusal_text, tell
from daemon.station.acquiring.assembly import make_camera_safe
from daemon.station.common.library import restart_with_library
from daemon.station.common.plan import StationPlan
from daemon.station.common.service_manager import ServiceManager
from daemon.station.journal import SystemdJournal
from daemon.station.preparing import make_plan, neighbours_in
from daemon.station.sending.beside import senders_beside
from daemon.storage.folder import StationFolder
from daemon.storage.snapshots import StartFailure, note_start_failure, read_start_failure

MISCONFIGURED_STATUS = os.EX_CONFIG  # the units are not restarted after it
MAX_PAUSE_S = 60
LONG_LIFE_S = 120  # a process that lasted this long was sound, and restarts without a pause


def run_service(process: str, config: Path, stop: StopRequest) -> None:
    try:
        settings = load_camera(config)
        if process == "acquisition":
            with suppress(UserError):  # the plan finds the same fault, after the pause
                restart_with_library(settings)
    except ConfigurationError as error:
        tell(str(error), syslog.LOG_ERR)
        sys.exit(MISCONFIGURED_STATUS)
    except UserError:
        _back_off(ServiceManager(), stop, config)
        raise
    manager, folder = ServiceManager(), StationFolder(settings.station.folder or DEFAULT_FOLDER)
    _back_off(manager, stop, config, partial(_note_next_try, folder, process))
    try:
        if not stop.requested():
            plan = replace(make_plan(settings, folder), neighbours=neighbours_in(config), waits_for_detection=False)
            _run(process, plan, stop, manager)
    except Exception as error:
        reason = refusal_text(error) if isinstance(error, UserError | OSError) else described(error)
        note_start_failure(folder, process, StartFailure(reason=reason))
        raise
    note_start_failure(folder, process, None)
    _forget_short_lives()


def _run(process: str, plan: StationPlan, stop: StopRequest, manager: ServiceManager) -> None:
    with plan.folder.claimed(process), closing(SystemdJournal(process, plan)):
        plan.folder.mark_use(demonstration=False)
        note_start_failure(plan.folder, process, None)
        if process == "acquisition":
            from daemon.station.acquiring.process import run_acquisition

            run_acquisition(plan, stop, manager)
        else:
            from daemon.station.detecting.process import run_detection

            with senders_beside(plan):
                run_detection(plan, stop, threading.Event(), manager)


def run_safe_stop(config: Path) -> None:
    if (os.environ.get("EXIT_CODE"), os.environ.get("EXIT_STATUS")) in (
        ("exited", "0"),
        ("exited", str(MISCONFIGURED_STATUS)),
    ):
        return  # acquisition ended in order, or never began; and opening the camera again takes half a minute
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


def _back_off(
    manager: ServiceManager, stop: StopRequest, config: Path, on_pause: Callable[[float], None] = lambda time: None
) -> None:
    if not (note := _note_of_starts()):
        return
    with suppress(OSError):
        if file_and_camera(config)[0].stat().st_mtime > note.stat().st_mtime:
            note.unlink()  # the operator has changed something, and wants to see whether it helped
    pause_s = pause_before_start(note, time.monotonic())
    start_at = time.monotonic() + pause_s
    manager.starting(f"pausing {pause_s} s after repeated failures" if pause_s else "starting")
    if pause_s:
        tell(f"pausing {pause_s} s after repeated failures. Restart the unit to try at once.", syslog.LOG_WARNING)
        on_pause(time.time() + pause_s)
    while time.monotonic() < start_at and not stop.requested():
        time.sleep(0.1)


def _note_next_try(folder: StationFolder, process: str, retry_time: float) -> None:
    failure = read_start_failure(folder, process) or StartFailure(reason="it keeps dying")
    note_start_failure(folder, process, failure.changed(retry_time=retry_time))


def _forget_short_lives() -> None:
    """After a stop, which only an operator asks for. systemd keeps the note through such a restart too."""
    if note := _note_of_starts():
        with suppress(OSError):
            note.unlink()


def _note_of_starts() -> Path | None:
    return Path(folder, "starts") if (folder := os.environ.get("RUNTIME_DIRECTORY")) else None
