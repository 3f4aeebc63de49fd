"""The dashboard of `meteord run`, as a process beside the station's two."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from daemon.config.monitoring import DashboardSettings
from daemon.errors import tell
from daemon.messaging.web_address import listening_socket, read_token, url_of
from daemon.storage.folder import StationFolder


@contextmanager
def dashboard_beside(address: str | None, folder: StationFolder, settings: DashboardSettings) -> Iterator[None]:
    """The socket is bound here, so that a bad address is refused before the station starts."""
    if address is None:
        yield
        return
    token = read_token(settings.token_file)
    with listening_socket(address, bool(token) or settings.allow_without_token) as listener:
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "daemon.dashboard.server"],
            stdin=subprocess.PIPE,  # it ends when this pipe closes, so it never outlives us
            bufsize=0,
            pass_fds=[listener.fileno()],
            process_group=0,  # not a session of its own, in which Linux would weigh its niceness against nobody
        )
        assert server.stdin
        access = {"token": token, "is_open": settings.allow_without_token}
        orders = {"descriptor": listener.fileno(), "folder": str(folder.root.absolute()), "access": access}
        server.stdin.write(json.dumps(orders).encode() + b"\n")
        tell(f"the dashboard is at {url_of(listener)}")
    try:
        yield
    finally:
        server.stdin.close()
        server.kill()  # it only reads, so it has nothing to finish
        server.wait()
