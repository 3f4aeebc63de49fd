"""The dashboard of `meteord run`, as a process beside the station's two."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from daemon.config.monitoring import DashboardSettings
from daemon.dashboard.access import Access
from daemon.errors import tell
from daemon.messaging.web_address import listening_socket, url_of
from daemon.storage.folder import StationFolder


@contextmanager
def dashboard_beside(address: str | None, folder: StationFolder, settings: DashboardSettings) -> Iterator[None]:
    """The socket is bound here, so that a bad address is refused before the station starts."""
    if address is None:
        yield
        return
    access = Access(settings.token_file, settings.allow_without_token)
    with listening_socket(address, access.may_leave_loopback) as listener:
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "daemon.dashboard.server"],
            stdin=subprocess.PIPE,  # it ends when this pipe closes, so it never outlives us
            bufsize=0,
            pass_fds=[listener.fileno()],
            process_group=0,  # not a session of its own, in which Linux would weigh its niceness against nobody
        )
        assert server.stdin
        orders = {"descriptor": listener.fileno(), "folder": str(folder.root.absolute()), "is_open": access.is_open}
        orders["token_file"] = access.token_file and str(access.token_file.absolute())
        server.stdin.write(json.dumps(orders).encode() + b"\n")
        tell(f"the dashboard is at {url_of(listener)}")
    try:
        yield
    finally:
        server.stdin.close()
        server.kill()  # the station has made its changes, so it has nothing to finish
        server.wait()
