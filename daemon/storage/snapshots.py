"""Each process's latest health, as a file: readable at once, with no socket, and after the process has gone."""

import fcntl
import json
import os
from dataclasses import dataclass
from pathlib import Path

from daemon.errors import UserError, cause
from daemon.records.maps import Body, plain
from daemon.storage.folder import StationFolder

VERSION = 1
PROCESSES = ("acquisition", "detection")
MAX_BYTES = 1 << 20
_PARTS = {"station": dict, "health": dict, "kept": dict, "started_time": float}


@dataclass(frozen=True)
class HealthSnapshot:
    """`station` says what the camera is and where its sockets are. `kept` is what the next process takes over."""

    station: Body
    health: Body
    kept: Body
    started_time: float
    is_alive: bool

    @property
    def has_stopped(self) -> bool:
        """A station that is stopped before it has observed ends its processes without a last word."""
        was_only_starting = self.health["status"] == "starting" and not (self.is_alive or self.health["alarms"])
        return was_only_starting or self.health["status"] == "stopped"

    def age_s(self, now: float) -> float:
        return abs(now - self.health["time"])  # after the clock is set back, old news lies in the future


def health_folder(folder: StationFolder) -> Path:
    return folder.root / "health"


def hold_sign_of_life(folder: StationFolder, process: str) -> int:
    """Returns a descriptor whose lock ends with the process, however that ends."""
    health_folder(folder).mkdir(exist_ok=True)
    descriptor = os.open(health_folder(folder) / f"{process}.lock", os.O_RDWR | os.O_CREAT, 0o644)
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    return descriptor


def write_snapshot(folder: StationFolder, station: Body, health: Body, kept: Body, started_time: float) -> None:
    content = {"version": VERSION, "station": station, "health": health, "kept": kept, "started_time": started_time}
    draft = health_folder(folder) / f"{health['process']}.part"
    draft.write_text(json.dumps(plain(content)))
    draft.replace(draft.with_suffix(".json"))


def read_snapshot(folder: StationFolder, process: str) -> HealthSnapshot | None:
    path = health_folder(folder) / f"{process}.json"
    # The lock first: a process that stops writes its last word before it lets go.
    is_alive = _is_locked(path.with_suffix(".lock"))
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(MAX_BYTES))
        if content["version"] != VERSION:
            raise UserError(f"{path}: this health is not of version {VERSION}. Use the station's own meteord.")
        health = content["health"]
        is_whole = all(isinstance(content[name], kind) for name, kind in _PARTS.items())
        if is_whole and isinstance(health["time"], float) and health["status"] and isinstance(health["alarms"], list):
            return HealthSnapshot(**{name: content[name] for name in _PARTS}, is_alive=is_alive)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise UserError(f"{path}: cannot read the health ({cause(error)}). Check its permissions.") from error
    except (ValueError, LookupError, TypeError, RecursionError):
        pass
    raise UserError(f"{path}: this file is damaged. Start the station, which writes it anew.")


def _is_locked(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
