"""The unit files, and the processes as systemd would run them."""

import configparser
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, closing
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest

from daemon.config.settings import Settings
from daemon.messaging.sockets import Publisher
from daemon.records import Health
from daemon.station.journal import SystemdJournal
from daemon.station.preparing import make_plan, neighbours_in
from daemon.station.service import pause_before_start
from daemon.storage.folder import StationFolder
from tests.daemon.dashboard.support import Dashboard
from tests.daemon.support import METEORD, PATIENCE_S, Listener, catalogue, needs, own_mounts, refusal, succeed, wait_for

SITE = """
[simulation]
width = 96
height = 96
meteors_per_minute = 120
lead_in_frames = 10
min_peak_db = 12
max_speed_px_per_frame = 8
[station]
folder = "data"
[cameras.east.station]
frames_endpoint = "ipc://{sockets}/frames"
events_endpoint = "ipc://{sockets}/events"
[cameras.west.simulation]
camera = "02G"
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("units")
    assert succeed("install", "--dest", folder).stdout.split() == sorted(map(str, folder.iterdir()))
    return folder


def service_section(path):
    parser = configparser.ConfigParser(strict=False, interpolation=None)
    parser.read(path)
    return parser["Service"]


def test_systemd_finds_no_fault_and_little_exposure(installed):
    needs(shutil.which("systemd-analyze"), "systemd")
    paths = sorted(installed.iterdir())
    verified = subprocess.run(["systemd-analyze", "verify", *paths], capture_output=True, text=True)
    assert (len(paths), verified.returncode, verified.stdout + verified.stderr) == (6, 0, "")
    for path in installed.glob("*.service"):
        report = subprocess.check_output(["systemd-analyze", "security", "--offline=true", path], text=True)
        assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", report)[1]) <= 2


def test_the_sandbox_leaves_the_devices_the_compiler_and_the_caches(installed):
    for path in installed.glob("*.service"):
        assert "memorydenywriteexecute" not in service_section(path)
        assert "XDG_CACHE_HOME=/var/cache/meteord " in path.read_text()
        assert "NUMBA_CACHE_DIR" not in path.read_text()  # which would hide what `install` has compiled
        assert service_section(path)["Slice"] == "meteord.slice"
    acquisition = service_section(installed / "meteord-acquisition@.service")
    assert not {"privatedevices", "privateusers"} & set(acquisition) and acquisition["DeviceAllow"] == "char-* rw"


def test_short_lives_in_a_row_lengthen_the_pause(tmp_path):
    starts = [0, 5, 10, 20, 40, 80, 150, 220, 1000, 1001]
    assert [pause_before_start(tmp_path / "starts", now) for now in starts] == [0, 0, 2, 6, 14, 30, 60, 60, 0, 0]


class Unit:
    """Runs a unit's own command, and listens on its notify socket as systemd does."""

    def __init__(self, path, config, sockets):
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(str(sockets / path.stem))
        self._socket.setblocking(False)
        self._environment = os.environ | {"NOTIFY_SOCKET": str(sockets / path.stem), "WATCHDOG_USEC": "1000000"}
        self._section, self._config = service_section(path), config
        self.start()

    def command(self, key):
        words = shlex.split(self._section[key].replace("%i", "east"))
        return [word.replace("/etc/meteord/station.toml", str(self._config)) for word in words]

    def start(self):
        self._said = []
        self.process = subprocess.Popen(self.command("ExecStart"), env=self._environment)

    def said(self, prefix):
        try:
            while True:
                self._said += self._socket.recv(4096).decode().split("\n")
        except BlockingIOError:
            return [line for line in self._said if line.startswith(prefix)]

    def close(self):
        self.process.kill()
        self.process.wait()
        self._socket.close()


def test_readiness_watchdog_and_restarting_alone(installed, tmp_path, sockets):
    (config := tmp_path / "site.toml").write_text(SITE.format(sockets=sockets))
    assert [holding.folder for holding in neighbours_in(Path(f"{config}:east"))] == [tmp_path / "data/west/recordings"]
    with ExitStack() as stack:
        listener = stack.enter_context(closing(Listener(f"ipc://{sockets}/frames", f"ipc://{sockets}/events")))

        def start(name):
            return stack.enter_context(closing(Unit(installed / f"meteord-{name}@.service", config, sockets)))

        def until(condition):
            listener.until(lambda: [unit.said("") for unit in both] and condition())

        both = [acquisition := start("acquisition")]
        until(lambda: acquisition.said("READY=1") and listener.health("acquisition").get("frames_recorded"))
        both.append(detection := start("detection"))
        until(lambda: detection.said("READY=1") and listener.heard["event"])
        assert "folder is in use" in refusal("service", "detection", f"{config}:east")
        for hung, other in (both, both[::-1]):
            hung.process.send_signal(signal.SIGSTOP)
            os.waitpid(hung.process.pid, os.WUNTRACED)
            pings, others_pings = len(hung.said("WATCHDOG=1")), len(other.said("WATCHDOG=1"))
            until(lambda other=other, before=others_pings: len(other.said("WATCHDOG=1")) > before + 1)
            assert len(hung.said("WATCHDOG=1")) == pings > 0
            hung.process.kill()
            hung.process.wait()
            hung.start()
            events = len(listener.heard["event"])
            until(lambda hung=hung, events=events: hung.said("READY=1") and len(listener.heard["event"]) > events)
            assert other.process.poll() is None
        for unit in both:
            unit.process.terminate()
        until(lambda: None not in [unit.process.poll() for unit in both])
        assert [unit.process.returncode for unit in both] == [0, 0]
        assert all(unit.said("STATUS=") and len(unit.said("READY=1")) == 1 for unit in both)
        subprocess.run(acquisition.command("ExecStopPost"), env=os.environ | {"EXIT_CODE": "killed"}, check=True)
    ids = [event["id"] for event in catalogue(tmp_path / "data/east")]
    assert set(listener.ids("event")) <= set(ids)


def test_the_real_library_writes_fields_to_the_journals_socket(tmp_path, sockets):
    """The process gets a /run of its own, in which the journal's socket is this test's."""
    needs(find_spec("systemd.journal"), "the systemd extra")
    script = 'mount -t tmpfs none /run && mkdir /run/systemd && ln -s "$0" /run/systemd/journal && exec "$@"'
    wrapper = own_mounts(script, sockets)
    (config := tmp_path / "site.toml").write_text(SITE.format(sockets=sockets))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as journal, (tmp_path / "stream").open("w") as stream:
        journal.bind(str(sockets / "socket"))
        journal.settimeout(PATIENCE_S)
        status = os.fstat(stream.fileno())
        environment = os.environ | {"JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"}
        command = [*wrapper, *METEORD, "service", "acquisition", f"{config}:east"]
        with subprocess.Popen(command, env=environment, stderr=stream) as process:
            try:
                fields = set(journal.recv(65_536).decode().splitlines())
            finally:
                process.kill()
    assert fields >= {"MESSAGE=state: observe", "METEORD_STATE=observe", "METEORD_CAMERA=02F", "PRIORITY=6"}


def test_an_alarm_reaches_the_journal_with_fields_when_it_starts_and_ends(tmp_path, sockets, monkeypatch):
    entries = []
    journal_module = SimpleNamespace(send=lambda text, **fields: entries.append((text, fields)))
    monkeypatch.setitem(sys.modules, "systemd.journal", journal_module)
    status = os.fstat(sys.stderr.fileno())
    monkeypatch.setenv("JOURNAL_STREAM", f"{status.st_dev}:{status.st_ino}")
    plan = make_plan(Settings(station={"frames_endpoint": f"ipc://{sockets}/frames"}), StationFolder(tmp_path))
    with closing(Publisher(f"ipc://{sockets}/frames")) as publisher, closing(SystemdJournal("acquisition", plan)):
        wait_for(lambda: b"health" in publisher.new_subscriptions())
        full = {"name": "disk_full", "text": "the disk\nis full", "critical": True}
        for alarms in ([], [full], [full], []):
            publisher.publish("health", Health(process="acquisition", state="observe", alarms=alarms))
        wait_for(lambda: len(entries) == 3)
    told = [(text, fields["PRIORITY"], fields.get("METEORD_ALARM")) for text, fields in entries]
    assert told == [
        ("state: observe", 6, None),
        ("alarm: the disk\\nis full", 3, "disk_full"),
        ("alarm over: the disk\\nis full", 5, "disk_full"),
    ]
    assert {(fields["METEORD_CAMERA"], fields["METEORD_PROCESS"]) for _, fields in entries} == {("02F", "acquisition")}


def test_a_broken_configuration_fails_the_units_and_shows_on_the_dashboard(installed, tmp_path, sockets):
    (config := tmp_path / "site.toml").write_text(SITE.format(sockets=sockets) + "widht = 3")
    with (tmp_path / "stream").open("w") as stream:
        environment = os.environ | {"JOURNAL_STREAM": "{0.st_dev}:{0.st_ino}".format(os.fstat(stream.fileno()))}
        ended = subprocess.run([*METEORD, "service", "detection", f"{config}:east"], stderr=stream, env=environment)
    assert (
        str(ended.returncode) == service_section(installed / "meteord-detection@.service")["RestartPreventExitStatus"]
    )
    assert re.match("<3>meteord: .*did you mean simulation.width", (tmp_path / "stream").read_text())
    assert "did you mean" in refusal("service", "check", f"{config}:east")
    with closing(Dashboard(config)) as dashboard:
        assert "did you mean simulation.width" in dashboard.get("/").text
        assert "did you mean" in dashboard.process.stderr.readline()


def test_the_group_may_connect_to_a_socket_that_it_may_read(sockets):
    for mask, mode in ((0o027, 0o770), (0o077, 0o700)):
        before = os.umask(mask)
        with closing(Publisher(f"ipc://{sockets}/{mask}")):
            os.umask(before)
            assert (sockets / str(mask)).stat().st_mode & 0o777 == mode
