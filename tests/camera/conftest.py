from contextlib import ExitStack

import pytest

from tests.camera.drills import playing
from tests.daemon.conftest import sockets, start_station  # noqa: F401


@pytest.fixture
def play(tmp_path):
    with ExitStack() as stack:
        yield lambda *faults, **tables: stack.enter_context(playing(tmp_path, *faults, **tables))
