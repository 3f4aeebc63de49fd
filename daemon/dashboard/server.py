"""Serves the application. Run as a module, it is the process that `meteord run --dashboard` starts."""

import json
import logging
import os
import socket
import sys
import syslog
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import uvicorn

from daemon.base.stopping import StopRequest
from daemon.config.loading import DEFAULT_FOLDER, file_and_camera, load_settings
from daemon.config.monitoring import DashboardSettings
from daemon.dashboard.configuration import WatchedConfiguration
from daemon.dashboard.guard import MAX_HEADER_BYTES, Access, RequestGuard
from daemon.errors import tell
from daemon.messaging.web_address import listening_socket, read_token, url_of
from daemon.storage.sources import folders_named

NICENESS = 10  # on a busy computer, the station comes first


class Shown(NamedTuple):
    folders: Sequence[Path]
    configuration_problem: Callable[[], str | None] = lambda: None


def run_dashboard(
    sources: Sequence[Path], config: Path | None, listen: str | None, token_file: Path | None, stop: StopRequest
) -> None:
    config = config or next((source for source in sources if source.is_file()), None)
    watched = WatchedConfiguration(config) if config and file_and_camera(config)[0].exists() else None
    os.nice(NICENESS)
    while watched and (problem := watched.problem()) and not stop.requested():
        cameras = watched.what_is_left()
        folders = [settings.station.folder or DEFAULT_FOLDER for settings in cameras]
        settings = cameras[0].dashboard if cameras else DashboardSettings()
        listener, access = _open(settings, listen, token_file)
        tell(problem, syslog.LOG_ERR)
        serve(Shown(folders, watched.problem), listener, access, lambda: stop.requested() or not watched.problem())
    if not stop.requested():
        folders = folders_named(sources or ([config] if config else []))
        listener, access = _open(load_settings(config).dashboard, listen, token_file)
        serve(Shown(folders, watched.problem) if watched else Shown(folders), listener, access, stop.requested)


def _open(settings: DashboardSettings, listen: str | None, token_file: Path | None) -> tuple[socket.socket, Access]:
    access = Access(read_token(token_file or settings.token_file), settings.allow_without_token)
    listener = listening_socket(listen or settings.listen, bool(access.token) or access.is_open)
    tell(f"the dashboard is at {url_of(listener)}")
    return listener, access


def serve(shown: Shown, listener: socket.socket, access: Access, is_unwanted: Callable[[], bool] = bool) -> None:
    """Returns after SIGINT or SIGTERM, or soon after `is_unwanted` says so. It closes the listener."""
    from daemon.dashboard.app import make_app

    config = uvicorn.Config(
        RequestGuard(make_app(*shown), access),
        http="h11",
        ws="none",
        lifespan="off",
        log_level="error",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_graceful_shutdown=2,
        h11_max_incomplete_event_size=2 * MAX_HEADER_BYTES,
    )
    server = uvicorn.Server(config)
    # Requests that a stop cuts short are no errors, but uvicorn would print a traceback for each.
    logging.getLogger("uvicorn.error").addFilter(lambda _: not server.should_exit)

    def end_when_unwanted() -> None:
        while not (server.should_exit or is_unwanted()):
            time.sleep(0.2)
        server.should_exit = True

    threading.Thread(target=end_when_unwanted, daemon=True).start()
    with listener:
        server.run([listener])


def _end_with_the_station() -> None:
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    orders = json.loads(sys.stdin.buffer.readline())
    threading.Thread(target=_end_with_the_station, daemon=True).start()
    os.nice(NICENESS)
    serve(Shown([Path(orders["folder"])]), socket.socket(fileno=orders["descriptor"]), Access(**orders["access"]))
