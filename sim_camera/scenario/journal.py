"""The truth of a scenario, one JSON object a line. It also lets a new process go on where a killed one was."""

import hashlib
import json
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from sim_camera.scenario.settings import ScenarioSettings

VERSION = 1
_RESUME_WITHIN_S = 600  # a scenario that was killed longer ago begins again

LogEntry = dict[str, Any]


class ScenarioLog:
    """`last` holds the latest record of each type of a scenario that has not ended, and is empty for a new one."""

    def __init__(self, path: Path, scenario: ScenarioSettings) -> None:
        self._identity = hashlib.sha256(scenario.model_dump_json().encode()).hexdigest()[:16]
        self.last: dict[str, LogEntry] = {}
        self.listed_starts: set[float] = set()
        self._path = path
        self._lock = threading.Lock()
        with suppress(OSError):
            for record in records(path):
                self.last[record["type"]] = self.last["any"] = record
                if record["type"] == "meteor":
                    self.listed_starts.add(record["track"]["start_frame"])
        self.away_s = time.time() - self.last.get("any", {}).get("written_time", 0)
        is_ours = self.last.get("start", {}).get("identity") == self._identity
        if "end" in self.last or not is_ours or not 0 <= self.away_s < _RESUME_WITHIN_S:
            self.last, self.listed_starts = {}, set()

    def begin(self, **fields: Any) -> None:
        self._path.write_bytes(b"")
        self.write("start", 0, version=VERSION, identity=self._identity, **fields)

    def write(self, record_type: str, at_s: float, **fields: Any) -> None:
        line = json.dumps({"type": record_type, "at_s": at_s, "written_time": time.time()} | fields)
        # A full disk would not stop a real camera. The line end comes first, to close a line that was cut short.
        with self._lock, suppress(OSError), self._path.open("a", encoding="ascii") as file:
            file.write(line if record_type == "start" else "\n" + line)


def records(path: Path) -> Iterator[LogEntry]:
    """Lines that a kill or a full disk cut short are passed over."""
    with path.open("rb") as file:
        for line in file:
            with suppress(ValueError, RecursionError):
                record = json.loads(line)
                if isinstance(record, dict) and "type" in record:
                    yield record
