from contextlib import closing

import pytest

from tests.daemon.station.sending.support import Inbox, Sshd


@pytest.fixture
def inbox():
    with closing(Inbox()) as server:
        yield server


@pytest.fixture
def sshd(tmp_path):
    with closing(Sshd(tmp_path / "server")) as server:
        yield server
