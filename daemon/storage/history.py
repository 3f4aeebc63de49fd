"""health/history.sqlite: past readings, the totals of every ten minutes, and past alarms."""

import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from daemon.records import AlarmEpisode, Health, HealthSample
from daemon.storage.database import Schema, compact_json, taking_turns
from daemon.storage.folder import StationFolder
from daemon.storage.snapshots import health_folder

SLOT_S = 600
_NOT_SAMPLED = {"problems", "process", "time", "last_frame"}
DENSE_S = 3600  # after this long, one sample a minute is left
# Both processes may find the file new at the same moment.
_TABLES = """
    CREATE TABLE IF NOT EXISTS samples (
        time REAL NOT NULL, process TEXT NOT NULL, is_kept INTEGER NOT NULL, readings TEXT NOT NULL
    );
    CREATE INDEX IF NOT EXISTS samples_by_time ON samples (is_kept, time);
    CREATE TABLE IF NOT EXISTS totals (slot INTEGER, process TEXT, totals TEXT NOT NULL, PRIMARY KEY (slot, process));
    CREATE TABLE IF NOT EXISTS alarms (id TEXT PRIMARY KEY, begin_time REAL NOT NULL, episode TEXT NOT NULL);
    CREATE INDEX IF NOT EXISTS alarms_by_time ON alarms (begin_time);
"""
HISTORY = Schema("history", 0, [_TABLES])


def history_file(folder: StationFolder) -> Path:
    return health_folder(folder) / "history.sqlite"


class HistoryWriter:
    """Each process has one. Raises UserError."""

    def __init__(self, folder: StationFolder, process: str, keep_s: float) -> None:
        self._path, self._process, self._keep_s = history_file(folder), process, keep_s
        self._minute = 0
        self._database = HISTORY.open_for_writing(self._path, "PRAGMA synchronous = NORMAL", timeout_s=2)

    def add(self, time: float, readings: Health, totals: Mapping[int, Counter], episodes: list[AlarmEpisode]) -> None:
        """All or nothing. `totals` are added to those of their slots."""
        run, minute = self._database.execute, int(time // 60)
        sample = compact_json(readings.model_dump(exclude_unset=True, exclude=_NOT_SAMPLED))
        with taking_turns(self._path), HISTORY.explained(self._path), self._database:
            run("INSERT INTO samples VALUES (?,?,?,?)", (time, self._process, minute != self._minute, sample))
            run("DELETE FROM samples WHERE is_kept = 0 AND time < ?", (time - DENSE_S,))
            run("DELETE FROM samples WHERE is_kept = 1 AND time < ?", (time - self._keep_s,))
            for slot, more in totals.items():
                row = run("SELECT totals FROM totals WHERE slot = ? AND process = ?", (slot, self._process)).fetchone()
                summed = Counter(json.loads(row[0]) if row else {})
                summed.update(more)
                rounded = {name: round(value, 6) for name, value in summed.items()}
                run("INSERT OR REPLACE INTO totals VALUES (?,?,?)", (slot, self._process, compact_json(rounded)))
            for episode in episodes:
                run("REPLACE INTO alarms VALUES (?,?,?)", (episode.id, episode.begin_time, compact_json(episode)))
        self._minute = minute

    def close(self) -> None:
        self._database.close()


def samples(folder: StationFolder, begin_time: float, end_time: float) -> list[HealthSample]:
    """The readings of both processes, oldest first. A span of over an hour gets one a minute."""
    kinds = "0, 1" if end_time - begin_time <= DENSE_S else "1"
    query = f"SELECT time, process, readings FROM samples WHERE is_kept IN ({kinds}) AND time BETWEEN ? AND ?"
    rows = sorted(_rows(folder, query, begin_time, end_time))
    return [HealthSample(time=time, process=process, readings=json.loads(text)) for time, process, text in rows]


def slot_totals(folder: StationFolder, begin_time: float, end_time: float) -> dict[int, Counter]:
    """By the time at which each slot begins, with both processes' totals together."""
    slots: dict[int, Counter] = {}
    for slot, text in _rows(
        folder, "SELECT slot, totals FROM totals WHERE slot >= ? AND slot < ?", begin_time, end_time
    ):
        slots.setdefault(slot, Counter()).update(json.loads(text))
    return slots


def last_slot_before(folder: StationFolder, time: float) -> int | None:
    rows = _rows(folder, "SELECT max(slot) FROM totals WHERE slot < ?", time)
    return rows[0][0]


def past_alarms(folder: StationFolder, limit: int) -> list[AlarmEpisode]:
    """The newest first."""
    rows = _rows(folder, "SELECT episode FROM alarms ORDER BY begin_time DESC LIMIT ?", limit)
    return [AlarmEpisode.from_map(json.loads(text)) for (text,) in rows]


def _rows(folder: StationFolder, query: str, *values: object) -> list[Any]:
    return HISTORY.rows(history_file(folder), query, *values)
