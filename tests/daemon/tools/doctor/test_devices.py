"""The conditions signal, the GPS receiver and the relay, over real pseudo-terminals, files and sockets."""

import os
import pty
import tty
from contextlib import closing, suppress

import pytest

from daemon.config.settings import Settings
from daemon.tools.doctor.devices import check_devices
from tests.daemon.support import wait_for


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


def test_doctor_hears_the_devices_and_switches_nothing(port, tmp_path):
    (tmp_path / "roof").write_text("rain")
    relay = {"port": port.path, "on_hex": "01", "off_hex": "00"}
    settings = Settings(conditions={"file": tmp_path / "roof"}, clock={"gps_port": tmp_path / "gone"}, relay=relay)
    findings = list(check_devices(settings, 60))
    assert [finding[:2] for finding in findings] == [("conditions", "warn"), ("gps", "fail"), ("relay", "ok")]
    assert "'rain'" in findings[0].text and "dialout" in findings[1].remedy
    os.set_blocking(port.far_end, False)
    with suppress(BlockingIOError):
        assert not os.read(port.far_end, 99)
