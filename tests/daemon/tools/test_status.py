import json
import subprocess
import sys

from daemon.monitoring.condition import read_condition
from daemon.records import Alarm
from tests.daemon.dashboard.support import Processes
from tests.daemon.support import meteord, wait_for

HOT = Alarm("hot", "the sensor is | hot")
DEAD = Alarm("dead", "the camera is dead", critical=True)


def test_status_exits_as_a_nagios_plugin(tmp_path, sockets):
    def status(*options):
        with subprocess.Popen([sys.executable, "-m", "daemon", "status", tmp_path, *options], stdout=-1) as process:
            wait_for(lambda: station.beat(alarms, state) or process.poll() is not None)
            return process.returncode, process.stdout.read().decode()

    assert meteord("status", tmp_path).returncode == meteord("status", tmp_path / "nowhere").returncode == 3
    with Processes(tmp_path, sockets) as station:
        alarms, state = [], None
        code, text = status()
        assert (code, text.splitlines()[0]) == (0, "METEORD OK - 02F: observing")
        alarms = [HOT]
        code, text = status()
        assert (code, text.splitlines()[0]) == (1, "METEORD WARNING - 02F: the sensor is / hot")
        alarms = [HOT, DEAD]
        code, text = status("--json")
        assert (code, [alarm["name"] for alarm in json.loads(text)["alarms"]]) == (2, ["dead", "hot"])
        alarms, state = [], "stopped"
        assert status()[0] == 2
    (tmp_path / "health/detection.json").write_text("[]")
    assert read_condition(station.folder).status == "unknown"


def test_status_loads_nothing_heavy(site):
    code = (
        "import sys, daemon.cli; daemon.cli.app(['status', sys.argv[1]], standalone_mode=False);"
        "assert not {'numpy', 'zmq', 'fastapi'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, site], check=True, capture_output=True)
