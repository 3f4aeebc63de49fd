"""Writing the catalogue."""

import json
import sqlite3
import threading
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from acquisition.retrying import retried
from daemon.base.maps import plain
from daemon.records import Alert, Event
from daemon.storage.catalogue_schema import CATALOGUE, EVENT_COLUMNS, SELECT_EVENTS, sound_events
from daemon.storage.database import compact_json
from daemon.storage.folder import StationFolder
from meteord_client.files import sync_to_disk

FOLD_LOG_BYTES = 4 << 20
_KEPT_BYTES = FOLD_LOG_BYTES // 2  # of the log's file, once it is folded
LONGEST_EVENT_S = 600  # bounds the search for events that overlap a time


class Catalogue:
    """The one writer of a folder's catalogue; any thread may use it.

    A change survives a crash of the process as soon as its method returns, and a power cut after the next `sync`.
    The two are apart so that the frame loop can write without waiting for the disk.
    """

    def __init__(self, folder: StationFolder) -> None:
        self.folder = folder
        self._lock = threading.Lock()
        pragmas = (
            f"PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 0; PRAGMA journal_size_limit = {_KEPT_BYTES}"
        )
        self._database = CATALOGUE.open_for_writing(folder.catalogue, pragmas)
        self._database.isolation_level = None

    def sync(self) -> None:
        """Waits for the disk, while other threads go on writing."""
        log = Path(f"{self.folder.catalogue}-wal")
        if not retried(log.exists):
            return
        retried(lambda: sync_to_disk(log))
        if retried(log.stat).st_size > FOLD_LOG_BYTES:
            with (
                CATALOGUE.explained(self.folder.catalogue),
                closing(sqlite3.connect(self.folder.catalogue)) as database,
            ):
                try:
                    database.execute("PRAGMA wal_checkpoint(PASSIVE)")
                except sqlite3.OperationalError as error:
                    if not _is_out_of_room(error):  # the log holds all, and is folded once there is room
                        raise

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def add_event(self, event: Event) -> None:
        self._run(
            "INSERT INTO events (id, name, camera, kind, begin_time, end_time, calibration_due, "
            "detector, mle_db, speed_px_per_frame, peak_mag, measurements) VALUES (?,?,?,?,?,?,?,?,?,?,?,?)",
            *(event.id, event.name, event.camera, event.kind, event.picks[0].time, event.picks[-1].time),
            bool(event.calibration and event.calibration.zero_point_mag is None),
            *plain([event.detector, event.mle_db, event.speed_px_per_frame, event.peak_mag]),
            _measurements(event),
        )

    def update_event(self, event: Event) -> None:
        statement = "UPDATE events SET peak_mag = ?, measurements = ? WHERE id = ?"
        self._run(statement, event.peak_mag, _measurements(event), event.id)

    def ids_with_calibration_due(self, camera: str, begin_time: float, end_time: float) -> list[str]:
        query = "SELECT id FROM events WHERE camera = ? AND calibration_due AND begin_time BETWEEN ? AND ?"
        return [event_id for (event_id,) in self._run(f"{query} ORDER BY begin_time", camera, begin_time, end_time)]

    def mark_calibrated(self, event_id: str) -> None:
        self._run("UPDATE events SET calibration_due = 0 WHERE id = ?", event_id)

    def delete_oldest(self, max_events: int | None, max_other_events: int) -> list[Event]:
        """Returns those deleted. Only a few go at a time, and none that is still to be announced."""
        oldest = "SELECT number FROM events WHERE {} ORDER BY number DESC LIMIT 20 OFFSET ?"
        limits = {"kind != 'meteor'": max_other_events} | ({"number": max_events} if max_events else {})
        deleted = []
        for condition, limit in limits.items():
            for event in self._events(f"announced AND number IN ({oldest.format(condition)})", limit):
                self._run("DELETE FROM events WHERE number = ?", event.number)
                deleted.append(event)
        return deleted

    def first_time(self, camera: str) -> float | None:
        return self._run("SELECT min(begin_time) FROM events WHERE camera = ?", camera)[0][0]

    def find(self, event_id: str) -> Event | None:
        return next(iter(self._events("id = ?", event_id)), None)

    def event(self, event_id: str) -> Event:
        return self._events("id = ?", event_id)[0]

    def last_number(self) -> int:
        return int(self._run("SELECT coalesce(max(number), 0) FROM events")[0][0])

    def events_during(self, camera: str, begin_time: float, end_time: float, up_to_number: int) -> list[Event]:
        return self._events(
            "camera = ? AND begin_time BETWEEN ? AND ? AND end_time >= ? AND +number <= ?",
            *(camera, begin_time - LONGEST_EVENT_S, end_time, begin_time, up_to_number),
        )

    def holds_id(self, event_id: str) -> bool:
        query = "SELECT 1 FROM events WHERE id = ? UNION SELECT 1 FROM open_alerts WHERE id = ?"
        return bool(self._run(query, event_id, event_id))

    def holds_name(self, name: str) -> bool:
        return bool(self._run("SELECT 1 FROM events WHERE name = ?", name))

    def unannounced_events(self, camera: str) -> list[Event]:
        return self._events("camera = ? AND NOT announced", camera)

    def mark_announced(self, event_id: str) -> None:
        self.close_alert(event_id)
        self._run("UPDATE events SET announced = 1 WHERE id = ?", event_id)

    def open_alert(self, alert: Alert) -> None:
        self._run("INSERT INTO open_alerts VALUES (?, ?, ?)", alert.id, alert.camera, compact_json(alert.picks))

    def close_alert(self, alert_id: str) -> None:
        self._run("DELETE FROM open_alerts WHERE id = ?", alert_id)

    def open_alerts(self, camera: str) -> list[Alert]:
        """Those that have neither a stored event nor a retraction."""
        query = "SELECT id, picks FROM open_alerts WHERE camera = ? AND id NOT IN (SELECT id FROM events)"
        return [Alert(id=name, camera=camera, picks=json.loads(picks)) for name, picks in self._run(query, camera)]

    def promise_snippet(self, event_id: str, path: Path) -> None:
        self._run("UPDATE events SET snippet = ?, snippet_due = 1 WHERE id = ?", self._relative(path), event_id)

    def mark_snippet_cut(self, event_id: str) -> None:
        self._run("UPDATE events SET snippet_due = 0 WHERE id = ?", event_id)

    def forget_snippet(self, name: str) -> None:
        self._run("UPDATE events SET snippet = NULL, snippet_due = 0 WHERE name = ?", name)

    def events_with_snippet_due(self, camera: str) -> list[Event]:
        return self._events("camera = ? AND snippet_due", camera)

    def save_searched_spans(self, key: str, spans: Sequence[tuple[int, int]]) -> None:
        self._run("REPLACE INTO bookmarks VALUES (?, ?)", key, compact_json({"version": 1, "searched": spans}))

    def searched_spans(self, key: str) -> list[tuple[int, int]]:
        """Of the frames of a recording that `process` has searched, in order."""
        rows = self._run("SELECT bookmark FROM bookmarks WHERE camera = ?", key)
        return sorted((begin, end) for (bookmark,) in rows for begin, end in json.loads(bookmark)["searched"])

    def _relative(self, path: Path) -> str:
        return path.relative_to(self.folder.root).as_posix()

    def _events(self, condition: str, *values: Any) -> list[Event]:
        rows = sorted(self._run(f"{SELECT_EVENTS} WHERE {condition}", *values))
        return list(sound_events(rows, self.folder))

    def _run(self, statement: str, *values: Any) -> list[tuple]:
        with self._lock, CATALOGUE.explained(self.folder.catalogue):
            while True:
                try:
                    return self._database.execute(statement, values).fetchall()
                except sqlite3.OperationalError as error:
                    if not (_is_out_of_room(error) and self.folder.give_up_spare_room()):
                        raise


def _is_out_of_room(error: sqlite3.Error) -> bool:
    return error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


def _measurements(event: Event) -> str:
    return compact_json(event.model_dump(exclude_unset=True, exclude={"version", *EVENT_COLUMNS}))
