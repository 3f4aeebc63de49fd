"""A station under a real systemd, installed with the manual's own commands. `make boot-drill` runs it."""

import json
import re
import shutil
import socket
import subprocess
import time
import urllib.request

import pytest

from tests.daemon.station.container import Container
from tests.daemon.support import ROOT, unpack_tar, wait_for

pytestmark = [pytest.mark.boot, pytest.mark.timeout(1800)]

RELEASE = "818e1da"
CONFIG = "/etc/meteord/station.toml"
ACQUISITION, DETECTION = "meteord-acquisition@02F", "meteord-detection@02F"
# 02F observes at any hour. 02G has the real driver, and waits for the night.
SITE = """
[station]
folder = "/var/lib/meteord"
[recording]
quota_gb = 1
[simulation]
width = 96
height = 96
meteors_per_minute = 60
min_peak_db = 12
max_speed_px_per_frame = 8
[dashboard]
listen = "127.0.0.1:{port}"
[cameras.02F.station]
frames_endpoint = "ipc:///var/lib/meteord/frames-02F"
events_endpoint = "ipc:///var/lib/meteord/events-02F"
[cameras.02G]
camera = {{ driver = "fake-nuvu", code = "02G" }}
scenario = {{ start = 2026-10-07T17:00:00 }}
[cameras.02G.station]
frames_endpoint = "ipc:///var/lib/meteord/frames-02G"
events_endpoint = "ipc:///var/lib/meteord/events-02G"
"""


def commands_in(manual):
    return re.findall(r"```\n(.*?)```", manual, re.S)


INSTALL, START, ADD_OPERATOR, UPGRADE, *_ = commands_in((ROOT / "docs/station.md").read_text())


class Site(Container):
    def __init__(self, root):
        super().__init__(root)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        shutil.copy(next(ROOT.glob("dist/meteord-*.whl")), root / "root")
        self.run("apt-get update")

    def configure(self, more=""):
        (self.root / CONFIG[1:]).write_text(SITE.format(port=self.port) + more)

    def events(self):
        return [
            json.loads(line)
            for line in self.run("/opt/meteord/bin/meteord events /var/lib/meteord/02F --json").splitlines()
        ]

    def until_a_new_event(self):
        self.until("test -e /var/lib/meteord/02F/catalogue.sqlite", 400)
        count = len(self.events())
        self.until(f"test $(/opt/meteord/bin/meteord events /var/lib/meteord/02F --json | wc -l) -gt {count}", 400)

    def show(self, unit, name):
        return self.run(f"systemctl show --value -p {name} {unit}")

    def until_replaced(self, unit, pid):
        # In this order, since a unit is still active for a moment after its process has been killed.
        self.until(f"test $(systemctl show --value -p MainPID {unit}) != {pid} && systemctl is-active {unit}", 300)

    def page(self):
        try:
            return urllib.request.urlopen(f"http://127.0.0.1:{self.port}/", timeout=30).read().decode()
        except OSError as error:
            return error.read().decode() if hasattr(error, "read") else ""

    def assert_no_event_is_lost_or_doubled(self):
        entries = self.run("journalctl -o json METEORD_CAMERA=02F METEORD_KIND=meteor").splitlines()
        announced, events = {json.loads(entry)["METEORD_EVENT"] for entry in entries}, self.events()
        assert announced and announced <= {event["id"] for event in events}
        firsts = [
            (round(pick["time"], 1), round(pick["x"] / 8), round(pick["y"] / 8))
            for event in events
            for pick in event["picks"][:1]
        ]
        assert len(set(firsts)) == len(firsts)


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path / "debian")
    yield site
    site.power_off()


def test_a_new_station_is_killed_hung_misconfigured_and_rebooted(site):
    assert "kernels compiled so far" in site.run(INSTALL)
    site.configure()
    site.run("meteord keys station /etc/meteord/keys; meteord keys token /etc/meteord/token; useradd -m ada")
    site.configure('[security]\nkeys_folder = "keys"\n')
    site.run("chmod 600 /etc/meteord/keys/station.key_secret")
    assert "the user meteord cannot read it" in site.run(f"meteord config check {CONFIG}", status=1)
    site.run("chmod 640 /etc/meteord/keys/station.key_secret")
    site.run(START.replace("meteord status", "sleep 5; meteord status").rstrip() + " || test $? = 1")
    site.until_a_new_event()
    assert site.run("find /var/cache/meteord /var/lib/meteord -name '*.nbc'") == ""  # nothing was compiled again
    assert {site.show(unit, "Slice") for unit in (ACQUISITION, DETECTION)} == {"meteord.slice"}
    for unit in (ACQUISITION, DETECTION, "meteord-check@02F", "meteord-dashboard", "meteord-hub"):
        assert float(re.search(r"level for \S+: ([\d.]+)", site.run(f"systemd-analyze security {unit}"))[1]) <= 2

    assert "usermod -aG meteord" in site.run(f"meteord status {CONFIG}", "ada", status=3)
    assert "usermod -aG meteord" in site.run("meteord events /var/lib/meteord/02F", "ada", status=1)
    site.run(ADD_OPERATOR.replace("OPERATOR", "ada"))
    waiting = r"aiting for a dark sky, until 2026-10-0[78] \d\d:\d\d UTC"
    for command in (
        f"meteord status {CONFIG} || true",
        "journalctl -t meteord",
        "systemctl status meteord-acquisition@02G",
    ):
        assert re.search(waiting, site.run(command, "ada"))
    wait_for(lambda: re.search(waiting, site.page()))
    site.run(f"meteord config check {CONFIG} && meteord export /var/lib/meteord/02F --format ecsv --out ecsv", "ada")
    assert '"alert"' in site.run(
        "timeout 60 meteord watch ipc:///var/lib/meteord/events-02F --json | grep -m1 alert", "ada"
    )

    for unit, other in ((ACQUISITION, DETECTION), (DETECTION, ACQUISITION)):
        for name in ("KILL", "STOP"):
            pid, others_pid = site.show(unit, "MainPID"), site.show(other, "MainPID")
            site.run(f"kill -{name} {pid}")
            site.until_replaced(unit, pid)
            site.until_a_new_event()
            assert site.show(other, "MainPID") == others_pid
    site.run("systemctl kill -s KILL meteord-acquisition@02G")
    site.until("journalctl -u meteord-acquisition@02G | grep -q 'Scheduled restart'")

    site.run("mv /var/lib/meteord/02F/detection.lock /root; mkdir /var/lib/meteord/02F/detection.lock")
    site.run(f"systemctl kill -s KILL {DETECTION}")
    site.until(f"systemctl show -p StatusText {DETECTION} | grep -E 'pausing (14|30|60)'")
    assert "cannot write to this folder" in site.run(f"meteord status {CONFIG}", status=2)
    restarted_time = int(time.time()) + 1
    site.run(f"rmdir /var/lib/meteord/02F/detection.lock; sleep 1; systemctl restart {DETECTION}")
    assert "pausing" not in site.run(f"journalctl -u {DETECTION} --since @{restarted_time}")

    site.configure("[snippets]\nmargin = 2\n")
    site.run("systemctl restart meteord@02F.target", status=1)
    site.run("systemctl restart meteord-dashboard")
    for unit in (ACQUISITION, DETECTION, "meteord-check@02F"):
        site.until(f"systemctl is-failed {unit}")
        assert "did you mean snippets.margin_s" in site.run(f"journalctl -p err -u {unit}")
    assert site.show("meteord@02F.target", "ActiveState") == "inactive"
    wait_for(lambda: "did you mean snippets.margin_s" in site.page())
    site.configure()
    site.run("systemctl restart meteord@02F.target")
    site.until_a_new_event()
    wait_for(lambda: "Observing" in (page := site.page()) and "is broken" not in page)

    site.power_off()
    site.boot()
    site.until_a_new_event()
    site.assert_no_event_is_lost_or_doubled()
    assert "Traceback" not in site.run("journalctl -t meteord -t meteord-dashboard")


def test_the_released_station_is_upgraded_while_it_runs(site):
    unpack_tar(subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT), site.root / "root/released")
    install, start, *_ = commands_in((site.root / "root/released/docs/station.md").read_text())
    site.run("cd released\n" + install.replace("apt install", "apt install --yes"))
    site.configure()
    site.run("\n".join(line for line in start.splitlines() if line.startswith("system")))
    site.until_a_new_event()
    before = site.events()
    site.run(UPGRADE)
    site.until_a_new_event()
    assert site.show(DETECTION, "Slice") == "meteord.slice"
    assert [(event["id"], event["number"]) for event in site.events()[: len(before)]] == [
        (event["id"], event["number"]) for event in before
    ]
    site.power_off()
    site.boot()
    site.until_a_new_event()
    site.assert_no_event_is_lost_or_doubled()
