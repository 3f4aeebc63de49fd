import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from sim_camera import Simulator
from tests.daemon.support import FRAMES, METEORS, SKY, START, Station, write_vid


@pytest.fixture(scope="session")
def scene():
    return list(Simulator(SKY, START, METEORS).frames(FRAMES))


@pytest.fixture(scope="session")
def recording(scene, tmp_path_factory):
    return write_vid(tmp_path_factory.mktemp("scene") / "night.vid", scene)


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
