"""Serves the application. Run as a module, it is the process that `meteord run --dashboard` starts."""

import json
import logging
import os
import socket
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path

import uvicorn

from daemon.base.stopping import StopRequest
from daemon.config.loading import load_settings
from daemon.dashboard.guard import MAX_HEADER_BYTES, Access, RequestGuard
from daemon.errors import tell
from daemon.messaging.web_address import listening_socket, read_token, url_of
from daemon.storage.sources import folders_named

NICENESS = 10  # on a busy computer, the station comes first


def run_dashboard(
    sources: Sequence[Path], config: Path | None, listen: str | None, token_file: Path | None, stop: StopRequest
) -> None:
    config = config or next((source for source in sources if source.is_file()), None)
    settings = load_settings(config).dashboard
    folders = folders_named(sources or ([config] if config else []))
    access = Access(read_token(token_file or settings.token_file), settings.allow_without_token)
    with listening_socket(listen or settings.listen, bool(access.token) or access.is_open) as listener:
        tell(f"the dashboard is at {url_of(listener)}")
        serve(folders, listener, access, stop.requested)


def serve(
    folders: Sequence[Path], listener: socket.socket, access: Access, is_unwanted: Callable[[], bool] = bool
) -> None:
    """Returns after SIGINT or SIGTERM. `is_unwanted` tells of one that came while the application was loading."""
    os.nice(NICENESS)
    from daemon.dashboard.app import make_app

    config = uvicorn.Config(
        RequestGuard(make_app(folders), access),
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
    if not is_unwanted():
        server.run([listener])


def _end_with_the_station() -> None:
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    orders = json.loads(sys.stdin.buffer.readline())
    threading.Thread(target=_end_with_the_station, daemon=True).start()
    serve([Path(orders["folder"])], socket.socket(fileno=orders["descriptor"]), Access(**orders["access"]))
