"""The truth of a scenario, one JSON object a line. It also lets a new process go on where a killed one was."""

import hashlib
import json
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from sim_camera.scenario.settings import ScenarioSettings

VERSION = 1
_RESUME_WITHIN_S = 600  # a scenario that was killed longer ago begins again
_NOTES = ("listening", "alert", "alarm")  # of a LogFollower, which has no part in the scenario's time

LogEntry = dict[str, Any]


class ScenarioLog:
    """`last` holds the latest record of each type and kind of fault. It is empty unless a scenario was cut short."""

    def __init__(self, path: Path, scenario: ScenarioSettings) -> None:
        self._identity = hashlib.sha256(scenario.model_dump_json().encode()).hexdigest()[:16]
        self.last: dict[str, LogEntry] = {}
        self.listed_starts: set[float] = set()
        self._path = path
        with suppress(OSError):
            for record in (each for each in records(path) if each["type"] not in _NOTES):
                self.last[record["type"]] = self.last["any"] = record
                if record["type"] == "meteor":
                    self.listed_starts.add(record["track"]["start_frame"])
                elif record["type"] == "fault":
                    self.last[record["kind"]] = record
        self.away_s = time.time() - self.last.get("any", {}).get("written_time", 0)
        is_ours = self.last.get("start", {}).get("identity") == self._identity
        if "end" in self.last or not is_ours or not 0 <= self.away_s < _RESUME_WITHIN_S:
            self.last, self.listed_starts = {}, set()

    def begin(self, **fields: Any) -> None:
        self._path.write_bytes(b"")
        self.write("start", 0, version=VERSION, identity=self._identity, **fields)

    def write(self, record_type: str, at_s: float, **fields: Any) -> None:
        _append(self._path, record_type, at_s=at_s, **fields)


class LogFollower:
    """For another process: reads what a scenario writes from now on, and adds notes of its own."""

    def __init__(self, path: Path) -> None:
        self.has_begun = False
        self._path, self._since_time = path, time.time()
        self._head, self._offset = b"", 0

    def news(self) -> list[LogEntry]:
        found = []
        with suppress(OSError), self._path.open("rb") as file:
            if (head := file.readline().strip()) != self._head:  # another run has replaced the file
                self._head, self._offset = head, 0
            file.seek(self._offset)
            for line in iter(file.readline, b""):
                if record := _parsed(line):  # or else it may be half written, and is read again
                    self._offset = file.tell()
                    found += [record] * (record.get("written_time", 0) >= self._since_time)
        if found and not self.has_begun:
            self.has_begun = True
            self.note("listening")
        return found

    def note(self, record_type: str, **fields: Any) -> None:
        if self.has_begun:
            _append(self._path, record_type, **fields)


def records(path: Path) -> Iterator[LogEntry]:
    """Lines that a kill or a full disk cut short are passed over."""
    with path.open("rb") as file:
        yield from filter(None, map(_parsed, file))


def _parsed(line: bytes) -> LogEntry | None:
    with suppress(ValueError, RecursionError):
        record = json.loads(line)
        if isinstance(record, dict) and "type" in record:
            return record
    return None


def _append(path: Path, record_type: str, **fields: Any) -> None:
    """In one write, so that two writers cannot mix their lines."""
    line = json.dumps({"type": record_type, "written_time": time.time()} | fields).encode()
    # A full disk would not stop a real camera. The line end comes first, to close a line that was cut short.
    with suppress(OSError), path.open("ab", buffering=0) as file:
        file.write(line if record_type == "start" else b"\n" + line)
