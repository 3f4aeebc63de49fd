"""Each process's latest health, as a file: readable at once, with no socket, and after the process has gone."""

import fcntl
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import Field

from daemon.base.files import is_locked
from daemon.base.maps import plain
from daemon.errors import UserError, advice_on_permission, cause
from daemon.records import AlarmEpisode, AlarmNotice, Health, Record, StationDescription
from daemon.storage.folder import StationFolder
from meteord_client.files import write_whole

VERSION = 1
PROCESSES = ("acquisition", "detection")
MAX_BYTES = 1 << 20


class Handover(Record):
    """What the next process takes over."""

    episodes: dict[str, AlarmEpisode] = Field(default_factory=dict)
    notices: list[AlarmNotice] = Field(default_factory=list)
    frame_clock_offset_s: float = 0
    searched_time: float | None = None  # of the frames, up to which all that was recorded has been searched in full


class HealthSnapshot(Record):
    station: StationDescription
    health: Health
    kept: Handover
    started_time: float
    is_alive: bool = False  # from the process's lock, when it is read

    @property
    def has_stopped(self) -> bool:
        """A station that is stopped before it has observed ends its processes without a last word."""
        was_only_starting = self.health.status == "starting" and not (self.is_alive or self.health.alarms)
        return was_only_starting or self.health.status == "stopped"

    def age_s(self, now: float) -> float:
        return abs(now - self.health.time)  # after the clock is set back, old news lies in the future


class StartFailure(Record):
    """Why a unit's process ended, for as long as no later one has got going."""

    version: Literal[1] = 1
    reason: str
    retry_time: float = 0


def health_folder(folder: StationFolder) -> Path:
    return folder.root / "health"


def hold_sign_of_life(folder: StationFolder, process: str) -> int:
    """Returns a descriptor whose lock ends with the process, however that ends."""
    health_folder(folder).mkdir(exist_ok=True)
    descriptor = os.open(health_folder(folder) / f"{process}.lock", os.O_RDWR | os.O_CREAT, 0o644)
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    return descriptor


def write_snapshot(folder: StationFolder, snapshot: HealthSnapshot) -> None:
    draft = health_folder(folder) / f"{snapshot.health.process}.part"
    draft.write_text(json.dumps({"version": VERSION} | plain(snapshot)))
    draft.replace(draft.with_suffix(".json"))


def read_snapshot(folder: StationFolder, process: str) -> HealthSnapshot | None:
    path = health_folder(folder) / f"{process}.json"
    # The lock first: a process that stops writes its last word before it lets go.
    is_alive = is_locked(path.with_suffix(".lock"))
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(MAX_BYTES))
        if content["version"] != VERSION:
            raise UserError(f"{path}: this health is not of version {VERSION}. Use the station's own meteord.")
        if (snapshot := HealthSnapshot.from_map(content | {"is_alive": is_alive})).health.status:
            return snapshot
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise UserError(f"{path}: cannot read the health ({cause(error)}). {advice_on_permission(path)}") from error
    except (ValueError, LookupError, TypeError, RecursionError):
        pass
    raise UserError(f"{path}: this file is damaged. Start the station, which writes it anew.")


def read_start_failure(folder: StationFolder, process: str) -> StartFailure | None:
    with suppress(OSError, ValueError):
        return StartFailure.model_validate_json((health_folder(folder) / f"{process}-failure.json").read_bytes())
    return None


def note_start_failure(folder: StationFolder, process: str, failure: StartFailure | None) -> None:
    path = health_folder(folder) / f"{process}-failure.json"
    with suppress(OSError):  # the journal has it too
        if failure is None:
            path.unlink()
        else:
            write_whole(path, json.dumps(plain(failure.changed(version=VERSION))).encode())
