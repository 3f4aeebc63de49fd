"""Tracks that are too faint for the catalogue, held until another site bears them out."""

import json
import sqlite3
import threading
from contextlib import suppress
from typing import Any

from daemon.errors import tell
from daemon.records import Event
from daemon.storage.database import DamagedDatabase, Schema, compact_json
from daemon.storage.folder import StationFolder

_TABLES = """
    CREATE TABLE tracks (
        number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, camera TEXT NOT NULL,
        begin_time REAL NOT NULL, body TEXT NOT NULL
    );
    CREATE INDEX tracks_by_time ON tracks (camera, begin_time);
"""
HELD = Schema(
    "store of weak tracks", int.from_bytes(b"metw"), [_TABLES], "Delete it. It holds nothing that was reported."
)


class HeldTracks:
    """Any thread may use it. A damaged file is begun anew, since nothing in it has been reported."""

    def __init__(self, folder: StationFolder) -> None:
        self._path, self._lock = folder.held_tracks, threading.Lock()
        self._database: sqlite3.Connection | None = None

    def hold(self, event: Event) -> None:
        values = event.id, event.camera, event.picks[0].time, compact_json(event)
        self._run("INSERT INTO tracks VALUES (NULL, ?1, ?2, ?3, ?4) ON CONFLICT (id) DO UPDATE SET body = ?4", *values)

    def find(self, event_id: str) -> Event | None:
        return next(iter(self._events("id = ?", event_id)), None)

    def between(self, camera: str, begin_time: float, end_time: float) -> list[Event]:
        return self._events("camera = ? AND begin_time >= ? AND begin_time < ?", camera, begin_time, end_time)

    def after(self, camera: str, number: int) -> list[Event]:
        return self._events("number > ? AND +camera = ?", number, camera)

    def last_number(self) -> int:
        return int(self._run("SELECT coalesce(max(number), 0) FROM tracks")[0][0])

    def drop(self, event_id: str) -> None:
        self._run("DELETE FROM tracks WHERE id = ?", event_id)

    def forget(self, camera: str, begin_time: float, end_time: float) -> None:
        self._run("DELETE FROM tracks WHERE camera = ? AND begin_time BETWEEN ? AND ?", camera, begin_time, end_time)

    def close(self) -> None:
        with self._lock:
            if self._database:
                self._database.close()
            self._database = None

    def _events(self, condition: str, *values: object) -> list[Event]:
        events = []
        for number, body in self._run(f"SELECT number, body FROM tracks WHERE {condition} ORDER BY +number", *values):
            with suppress(ValueError, TypeError):
                events.append(Event.from_map(json.loads(body)).changed(number=number))
        return events

    def _run(self, statement: str, *values: object) -> list[Any]:
        with self._lock:
            try:
                return self._rows(statement, values)
            except DamagedDatabase:
                tell(f"{self._path}: warning: it is damaged, and is begun anew. Its weak tracks will find no partner.")
                if self._database:
                    self._database.close()
                self._database = None
                for suffix in ("", "-wal", "-shm"):
                    self._path.with_name(self._path.name + suffix).unlink(missing_ok=True)
                return self._rows(statement, values)

    def _rows(self, statement: str, values: tuple[object, ...]) -> list[Any]:
        self._database = self._database or HELD.open_for_writing(self._path, "PRAGMA synchronous = NORMAL")
        with HELD.explained(self._path), self._database:
            return self._database.execute(statement, values).fetchall()
