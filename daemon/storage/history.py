"""health/history.sqlite: past readings, the totals of every ten minutes, and past alarms."""

import json
import sqlite3
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from daemon.errors import UserError
from daemon.records.maps import Body
from daemon.storage.folder import StationFolder
from daemon.storage.snapshots import health_folder

VERSION = 1
SLOT_S = 600
DENSE_S = 3600  # after this long, one sample a minute is left
_TABLES = f"""
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS samples (
        time REAL NOT NULL, process TEXT NOT NULL, is_kept INTEGER NOT NULL, readings TEXT NOT NULL
    );
    CREATE INDEX IF NOT EXISTS samples_by_time ON samples (is_kept, time);
    CREATE TABLE IF NOT EXISTS totals (slot INTEGER, process TEXT, totals TEXT NOT NULL, PRIMARY KEY (slot, process));
    CREATE TABLE IF NOT EXISTS alarms (id TEXT PRIMARY KEY, begin_time REAL NOT NULL, episode TEXT NOT NULL);
    CREATE INDEX IF NOT EXISTS alarms_by_time ON alarms (begin_time);
    PRAGMA user_version = {VERSION};
    COMMIT;
"""


def history_file(folder: StationFolder) -> Path:
    return health_folder(folder) / "history.sqlite"


class HistoryWriter:
    """Each process has one. Raises sqlite3.Error."""

    def __init__(self, folder: StationFolder, process: str, keep_s: float) -> None:
        self._process = process
        self._keep_s = keep_s
        self._minute = 0
        self._database = sqlite3.connect(history_file(folder), timeout=2)
        try:
            if self._database.execute("PRAGMA user_version").fetchone()[0] > VERSION:
                raise sqlite3.DatabaseError("a newer meteord wrote it")
            self._database.executescript(f"PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; {_TABLES}")
        except sqlite3.Error:
            self.close()
            raise

    def add(self, time: float, readings: Body, totals: Mapping[int, Counter], episodes: list[Body]) -> None:
        """All or nothing. `totals` are added to those of their slots."""
        run, minute = self._database.execute, int(time // 60)
        with self._database:
            run("INSERT INTO samples VALUES (?,?,?,?)", (time, self._process, minute != self._minute, _json(readings)))
            run("DELETE FROM samples WHERE is_kept = 0 AND time < ?", (time - DENSE_S,))
            run("DELETE FROM samples WHERE is_kept = 1 AND time < ?", (time - self._keep_s,))
            for slot, more in totals.items():
                row = run("SELECT totals FROM totals WHERE slot = ? AND process = ?", (slot, self._process)).fetchone()
                summed = Counter(json.loads(row[0]) if row else {})
                summed.update(more)
                rounded = {name: round(value, 6) for name, value in summed.items()}
                run("INSERT OR REPLACE INTO totals VALUES (?,?,?)", (slot, self._process, _json(rounded)))
            for episode in episodes:
                run("REPLACE INTO alarms VALUES (?,?,?)", (episode["id"], episode["begin_time"], _json(episode)))
        self._minute = minute

    def close(self) -> None:
        self._database.close()


def samples(folder: StationFolder, begin_time: float, end_time: float) -> list[Body]:
    """The readings of both processes, oldest first. A span of over an hour gets one a minute."""
    kinds = "0, 1" if end_time - begin_time <= DENSE_S else "1"
    query = f"SELECT time, process, readings FROM samples WHERE is_kept IN ({kinds}) AND time BETWEEN ? AND ?"
    rows = sorted(_rows(folder, query, begin_time, end_time))
    return [{"time": time, "process": process, "readings": json.loads(text)} for time, process, text in rows]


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
    return rows[0][0] if rows else None


def past_alarms(folder: StationFolder, limit: int) -> list[Body]:
    """The newest first."""
    return [
        json.loads(row[0])
        for row in _rows(folder, "SELECT episode FROM alarms ORDER BY begin_time DESC LIMIT ?", limit)
    ]


def _rows(folder: StationFolder, query: str, *values: Any) -> list[Any]:
    path = history_file(folder).absolute()
    if not path.is_file():
        return []
    try:
        with _opened(path) as database:
            version = database.execute("PRAGMA user_version").fetchone()[0]
            if version > VERSION:
                raise UserError(f"{path}: the history is of version {version}. Upgrade meteord.")
            return database.execute(query, values).fetchall() if version else []
    except sqlite3.Error as error:
        raise UserError(f"{path}: cannot read the history ({error}). Check its permissions, or remove it.") from error


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
        try:
            database.execute("PRAGMA schema_version")
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY")):
                raise
        else:
            yield database
            return
    # SQLite could not make its shared-memory file, so no station is writing here.
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
        yield database


def _json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))
