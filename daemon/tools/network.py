"""A whole network on one computer: two simulated stations and a hub, each started as a user would start it."""

import ctypes
import json
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from daemon.base.stopping import StopRequest
from daemon.errors import UserError, tell
from daemon.messaging.sockets import Publisher
from daemon.messaging.web_address import listening_socket, url_of
from daemon.storage.folder import StationFolder
from daemon.storage.hub_catalogue import HubCatalogue
from sim_camera.network import POINTINGS_DEG

_MARK = "network-demonstration"
_PR_SET_PDEATHSIG = 1
_STOP_S = 20

_STATION = """\
version = 1

[station]
folder = "{camera}"
frames_endpoint = {frames}
events_endpoint = {events}

[recording]
file_length_s = 10
quota_gb = 0.5

[snippets]
quota_gb = 0.3

[simulation]
camera = "{camera}"
azimuth_deg = {azimuth_deg}
altitude_deg = {altitude_deg}
meteors_per_minute = 2
network_seed = {seed}
network_meteors_per_minute = {per_minute}
network_faintest_mag = 9.7  # half of these are found, so one site often needs the other's cue
"""


def run_network(out: Path, dashboard: str, endpoint: str, per_minute: float, as_json: bool, stop: StopRequest) -> None:
    if not 0 < per_minute <= 120:
        raise UserError(f"--per-minute {per_minute:g}: give a number above 0 and up to 120.")
    Publisher(endpoint).close()  # a busy address is refused before anything starts
    with listening_socket(dashboard, may_leave_loopback=False) as listener:
        url = url_of(listener)

    with StationFolder(out).claimed():
        ensure_is_own_folder(out)
        tell(f"starting Tavistock (01F), Elginfield (02F) and a hub, with their settings and files in {out}.")
        tell(f"the dashboard is at {url} and the orbits at {url}orbits")
        tell("the first start compiles the detector and indexes the stars, which can take a few minutes.")
        with running_network(out.absolute(), endpoint, per_minute, ["--json"] * as_json, url) as processes:
            while not stop.requested():
                time.sleep(0.2)
                for name in (name for name, process in processes.items() if process.poll() is not None):
                    where = "above" if name == "hub" else f"in {out / name}.log"
                    raise UserError(f"{name} has stopped, and so the network does. The reason is {where}.")


def ensure_is_own_folder(folder: Path) -> None:
    """The demonstration replaces configurations and deletes old recordings, so it takes no folder of other use."""
    if not (folder / _MARK).exists() and any(path.name != "station.lock" for path in folder.iterdir()):
        raise UserError(f"{folder}: this folder holds other files. Give a new or empty one with --out.")
    (folder / _MARK).touch()


@contextmanager
def running_network(
    folder: Path,
    orbits_endpoint: str,
    per_minute: float,
    hub_options: list[str],
    dashboard: str | None,
    together: bool = True,
) -> Iterator[dict[str, "subprocess.Popen[bytes]"]]:
    """The processes, by name. The hub writes to our own output, and the others to NAME.log in the folder."""
    processes = {}
    with tempfile.TemporaryDirectory(prefix="meteord-") as sockets:
        _write_configurations(folder, sockets, orbits_endpoint, per_minute, together)
        (folder / "hub").mkdir(exist_ok=True)
        HubCatalogue(folder / "hub").close()  # the dashboard looks for it when it starts
        try:
            for camera in POINTINGS_DEG:
                (folder / camera).mkdir(exist_ok=True)
                processes[camera] = _start(["run", str(folder / f"{camera}.toml")], folder / f"{camera}.log")
            processes["hub"] = _start(["hub", str(folder / "hub.toml"), *hub_options], None)
            if dashboard:
                processes["dashboard"] = _start(
                    ["dashboard", str(folder), "--listen", dashboard], folder / "dashboard.log"
                )
            yield processes
        finally:
            _stop(list(processes.values()))


def _write_configurations(folder: Path, sockets: str, orbits_endpoint: str, per_minute: float, together: bool) -> None:
    def quoted(text: str) -> str:
        return json.dumps(text, ensure_ascii=False)

    seed, cues = secrets.randbits(31), quoted(f"ipc://{sockets}/cues")
    hub = f'version = 1\n\n[hub]\nfolder = "hub"\norbits_endpoint = {quoted(orbits_endpoint)}\n'
    hub += f"cues_endpoints = [{cues}]\n"
    for camera, (azimuth_deg, altitude_deg) in POINTINGS_DEG.items():
        frames, events = (quoted(f"ipc://{sockets}/{camera}-{name}") for name in ("frames", "events"))
        pointing = {"camera": camera, "azimuth_deg": azimuth_deg, "altitude_deg": altitude_deg}
        station = _STATION.format(**pointing, frames=frames, events=events, seed=seed, per_minute=per_minute)
        station += f"\n[together]\nhub = {cues}\n" * together
        (folder / f"{camera}.toml").write_text(station, encoding="utf-8")
        hub += f"\n[[hub.stations]]\nendpoint = {events}\n"
    (folder / "hub.toml").write_text(hub, encoding="utf-8")


def _start(arguments: list[str], log: Path | None) -> "subprocess.Popen[bytes]":
    libc = ctypes.CDLL(None)
    output = log.open("wb") if log else None
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "daemon", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,  # or Ctrl-C would reach it twice, which means "stop at once"
            preexec_fn=lambda: libc.prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),
        )
    finally:
        if output:
            output.close()


def _stop(processes: list["subprocess.Popen[bytes]"]) -> None:
    for process in processes:
        process.terminate()
    for process in processes:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_STOP_S)
        process.kill()
        process.wait()
