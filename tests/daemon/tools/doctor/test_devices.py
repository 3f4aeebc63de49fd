"""The conditions signal, the GPS receiver and the relay, over real pseudo-terminals, files and sockets."""

import os
from contextlib import suppress

from daemon.config.settings import Settings
from daemon.tools.doctor.devices import check_devices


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
