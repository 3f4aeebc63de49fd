"""Fixtures that several folders use."""

import json
import os
import pty
import shutil
import tempfile
import threading
import tty
from contextlib import ExitStack, closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from sim_camera import Simulator
from tests.daemon.dashboard.support import MIDNIGHT, Processes, add_event, add_hours
from tests.daemon.support import FRAMES, METEORS, SKY, START, Station, wait_for, write_vid
from tests.daemon.two_sites import record_site
from tests.sim_camera.scenario.support import playing


@pytest.fixture(scope="session")
def scene():
    return list(Simulator(SKY, START, METEORS).frames(FRAMES))


@pytest.fixture(scope="session")
def recording(scene, tmp_path_factory):
    return write_vid(tmp_path_factory.mktemp("scene") / "night.vid", scene)


@pytest.fixture(scope="session")
def two_sites(tmp_path_factory):
    """Recordings of the same faint meteors. The sky at 01F is brighter, and its clock is 0.12 s ahead."""
    folder = tmp_path_factory.mktemp("two-sites")
    yield [record_site(folder, camera) for camera in ("01F", "02F")]
    shutil.rmtree(folder)


@pytest.fixture
def sockets():
    """A folder whose path is short enough for IPC sockets."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@pytest.fixture
def start_station(tmp_path, sockets):
    with ExitStack() as stack:
        yield lambda *arguments, **how: stack.enter_context(closing(Station(tmp_path, sockets, arguments, **how)))


@pytest.fixture
def store(tmp_path):
    with closing(Catalogue(StationFolder(tmp_path))) as catalogue:
        yield catalogue


DAY_S = 86_400


MARKUP = '<img src=x onerror="alert(1)">'


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """Two stopped stations. `east` has a week of different nights; the other has markup wherever it can."""
    root = tmp_path_factory.mktemp("site")
    with tempfile.TemporaryDirectory() as sockets:
        with Processes(root / "east", sockets) as east:
            dusk = MIDNIGHT - 6 * 3600
            add_hours(east.folder, dusk, 12, lost_per_slot=1)
            for index in range(40):
                add_event(east.catalogue, MIDNIGHT + 900 * (index - 20), 2 + index / 8, snippet=index < 3, angle=index)
            add_event(east.catalogue, MIDNIGHT + 1, kind="satellite")
            add_hours(east.folder, dusk - DAY_S, 12, stars=False)
            add_hours(east.folder, dusk - 2 * DAY_S, 12, frames=False)
            add_hours(east.folder, dusk - 3 * DAY_S, 12)
            add_hours(east.folder, dusk - 5 * DAY_S, 5)
            add_hours(east.folder, dusk - 6 * DAY_S, 12, frames=False, state="pause")
            east.beat(status="stopped")
        with Processes(root / f"west {MARKUP}\n", sockets) as west:
            add_event(west.catalogue, MIDNIGHT, camera=f"={MARKUP}", kind=MARKUP)
            west.beat(status="stopped", state_reason=MARKUP)
    return root


@pytest.fixture
def play(tmp_path):
    """Start a station on a scenario with the given faults."""
    with ExitStack() as stack:
        yield lambda *faults, **tables: stack.enter_context(playing(tmp_path, *faults, **tables))


class Port:
    """A pseudo-terminal behind a link, as udev names a USB adapter."""

    def __init__(self, path):
        self.path = path
        self.plug()

    def plug(self):
        self.far_end, self._near_end = pty.openpty()
        tty.setraw(self._near_end)
        self.path.symlink_to(os.ttyname(self._near_end))

    def close(self):
        self.path.unlink()
        os.close(self.far_end)
        os.close(self._near_end)

    def say_until(self, data, condition):
        """Again and again, since opening a port empties it."""
        wait_for(lambda: os.write(self.far_end, data() if callable(data) else data) and condition())


@pytest.fixture
def port(tmp_path):
    with closing(Port(tmp_path / "tty")) as port:
        yield port


@pytest.fixture
def hook():
    """A web server that answers with `hook.status`, and keeps what it has accepted."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            notice, status = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), server.status
            if status == 200 and notice["alarm"]["name"] == "dead":
                server.accepted.append((notice["change"], notice["alarm"]["id"], self.headers["Authorization"]))
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.status, server.accepted = 200, []
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield server
        server.shutdown()
