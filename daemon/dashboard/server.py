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
from daemon.config.loading import DEFAULT_FOLDER, file_and_camera, load_cameras
from daemon.dashboard.access import Access
from daemon.dashboard.configuration import WatchedConfiguration
from daemon.dashboard.guard import MAX_HEADER_BYTES, RequestGuard
from daemon.errors import tell
from daemon.messaging.web_address import listening_socket, url_of
from daemon.storage.sources import folders_named

NICENESS = 10  # on a busy computer, the station comes first


class Shown(NamedTuple):
    folders: Sequence[Path]
    configuration_problem: Callable[[], str | None] = lambda: None


def run_dashboard(
    sources: Sequence[Path], config: Path | None, listen: str | None, token_file: Path | None, stop: StopRequest
) -> None:
    configs = [config] if config else [source for source in sources if file_and_camera(source)[0].is_file()]
    if config and not file_and_camera(config)[0].exists():
        load_cameras(config)  # which refuses it
    watched = WatchedConfiguration(configs)

    def access() -> Access:
        settings = watched.settings()
        return Access(token_file or settings.token_file, settings.allow_without_token)

    def opened() -> socket.socket:
        listener = listening_socket(listen or watched.settings().listen, access().may_leave_loopback)
        tell(f"the dashboard is at {url_of(listener)}")
        return listener

    os.nice(NICENESS)
    while (problem := watched.problem()) and not stop.requested():
        folders = [settings.station.folder or DEFAULT_FOLDER for settings in watched.what_is_left()]
        listener = opened()
        tell(problem, syslog.LOG_ERR)
        serve(Shown(folders, watched.problem), listener, access, lambda: stop.requested() or not watched.problem())
    if not stop.requested():
        folders = folders_named(sources or configs)
        serve(Shown(folders, watched.problem), opened(), access, stop.requested)


def serve(
    shown: Shown, listener: socket.socket, access: Callable[[], Access], is_unwanted: Callable[[], bool] = bool
) -> None:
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
    given = Access(orders["token_file"] and Path(orders["token_file"]), orders["is_open"])
    serve(Shown([Path(orders["folder"])]), socket.socket(fileno=orders["descriptor"]), lambda: given)
