"""Writing the catalogue."""

import json
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from acquisition.retrying import retried
from daemon.base.maps import plain
from daemon.errors import UserError
from daemon.records import Alert, Event
from daemon.records.events import RETRACTED
from daemon.storage.catalogue_schema import CATALOGUE, EVENT_COLUMNS, LONGEST_EVENT_S, SELECT_EVENTS, sound_events
from daemon.storage.database import compact_json, copy_database, taking_turns
from daemon.storage.folder import StationFolder
from meteord_client.files import sync_to_disk
from meteord_client.messages import VERSION

FOLD_LOG_BYTES = 4 << 20
_KEPT_BYTES = FOLD_LOG_BYTES // 2  # of the log's file, once it is folded
_CHANGE_TIMES = ("stored_time", "reviewed_time")


class CatalogueGone(UserError):
    """Its file was removed or replaced while it was open, so that what is written would vanish."""


class Catalogue:
    """Writes a folder's catalogue; any thread may use it. Beside the one owner, a guest may revise events.

    A change survives a crash of the process as soon as its method returns, and a power cut after the next `sync`.
    The two are apart so that the frame loop can write without waiting for the disk.
    """

    def __init__(self, folder: StationFolder, is_guest: bool = False) -> None:
        self.folder, self._is_guest = folder, is_guest
        self.own_revisions: deque[tuple[str, int]] = deque(maxlen=10_000)  # the latest, by id and revision
        self._lock = threading.RLock()
        pragmas = (
            f"PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 0; PRAGMA journal_size_limit = {_KEPT_BYTES}"
        )
        self._database = CATALOGUE.open_for_writing(folder.catalogue, pragmas)
        self._database.isolation_level = None
        self._log = Path(f"{folder.catalogue}-wal")
        self.last_number()  # the first read makes the log
        self._files = retried(self._file_numbers)

    def require_in_place(self) -> None:
        if retried(self._file_numbers) != self._files:
            raise CatalogueGone(f"{self.folder.catalogue}: it was removed or replaced while it was in use.")

    def is_replaced(self) -> bool:
        path = self.folder.catalogue
        return path.exists() and [path.stat().st_ino] != (self._files or [])[:1]

    def sync(self) -> None:
        """Waits for the disk, while other threads go on writing. They wait only when the log is folded."""
        self.require_in_place()
        retried(lambda: sync_to_disk(self._log))
        if not self._is_guest and retried(self._log.stat).st_size > FOLD_LOG_BYTES:
            with self._lock, taking_turns(self._log), CATALOGUE.explained(self.folder.catalogue):
                try:
                    self._database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
                except sqlite3.OperationalError as error:
                    if not _is_out_of_room(error):  # the log holds all, and is folded once there is room
                        raise

    def copy_to(self, path: Path) -> None:
        """This works after its own file is gone too."""
        with self._lock, CATALOGUE.explained(path):
            copy_database(self._database, path)

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def alone(self) -> AbstractContextManager[object]:
        """Keeps the other threads out, as between finding a name free and taking it."""
        return self._lock

    def add_event(self, event: Event) -> Event:
        """Returns it as it is stored. Its snippet, if it names one, is yet to be cut."""
        event = _spanned(event).changed(version=VERSION, revision=1, snippet=event.snippet, stored_time=time.time())
        columns = _columns(event) | {"id": event.id, "name": event.name, "camera": event.camera}
        columns |= {
            "snippet": event.snippet and self._relative(Path(event.snippet)),
            "snippet_due": bool(event.snippet),
        }
        statement = f"INSERT INTO events ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"
        with self._lock:
            self._run(statement, *columns.values())
            return event.changed(number=self._run("SELECT last_insert_rowid()")[0][0])

    def add_revision(self, old: Event, new: Event) -> Event | None:
        """Returns it as it is stored, or None if another has revised `old` meanwhile."""
        same = {name: getattr(old, name) for name in ("id", "number", "name", "camera", "snippet", *_CHANGE_TIMES)}
        is_review = (new.review and new.review.time) != (old.review and old.review.time)
        same["reviewed_time" if is_review else "stored_time"] = time.time()
        new = _spanned(new).changed(**same, version=VERSION, revision=old.revision + 1)
        columns, turn = _columns(new), taking_turns(self._log) if self._is_guest else nullcontext()
        with self._lock, turn, self._transaction():
            if (present := self.find(old.id)) is None or present.revision != old.revision:
                return None
            keeping = "REPLACE INTO revisions SELECT number, ?, kind, measurements FROM events WHERE number = ?"
            self._run(keeping, old.revision, old.number)
            self._run(f"UPDATE events SET {' = ?, '.join(columns)} = ? WHERE number = ?", *columns.values(), old.number)
            self._run("DELETE FROM kept WHERE number = ?", old.number)
            if is_kept(new):
                self._run("INSERT INTO kept VALUES (?, ?)", old.number, new.recorded_picks[0].time)
            self.own_revisions.append((new.id, new.revision))
        return new

    def ids_with_calibration_due(self, camera: str, begin_time: float, end_time: float) -> list[str]:
        query = "SELECT id FROM events WHERE camera = ? AND calibration_due AND begin_time BETWEEN ? AND ?"
        return [event_id for (event_id,) in self._run(f"{query} ORDER BY begin_time", camera, begin_time, end_time)]

    def delete_oldest(self, max_events: int | None, max_other_events: int) -> list[Event]:
        """Returns those deleted. Only a few go at a time, and none that is still to be announced."""
        oldest = "SELECT number FROM events WHERE {} ORDER BY number DESC LIMIT 20 OFFSET ?"
        others = "kind != 'meteor' AND number NOT IN (SELECT number FROM kept)"
        limits = {others: max_other_events} | ({"number": max_events} if max_events else {})
        deleted = []
        for condition, limit in limits.items():
            for event in self._events(f"announced AND number IN ({oldest.format(condition)})", limit):
                self._run("DELETE FROM events WHERE number = ?", event.number)
                deleted.append(event)
        return deleted

    def drop_damaged(self, camera: str, begin_time: float, end_time: float) -> None:
        """Their rows go to `set-aside/`, which frees their ids. Their times count as lost until they are searched."""
        query, now = f"{SELECT_EVENTS} WHERE camera = ? AND begin_time BETWEEN ? AND ?", time.time()
        for row in self._run(query, camera, begin_time, end_time):
            if not any(sound_events([row], self.folder)):
                since = "CASE number WHEN (SELECT min(number) FROM events) THEN 0 ELSE begin_time END"
                self._run(f"INSERT INTO losses SELECT {since}, end_time, ? FROM events WHERE number = ?", now, row[0])
                self._run("DELETE FROM events WHERE number = ?", row[0])

    def first_time(self, camera: str) -> float | None:
        return self._run("SELECT min(begin_time) FROM events WHERE camera = ?", camera)[0][0]

    def find(self, event_id: str) -> Event | None:
        return next(iter(self._events("id = ?", event_id)), None)

    def event(self, event_id: str) -> Event:
        return self._events("id = ?", event_id)[0]

    def last_number(self) -> int:
        return int(self._run("SELECT coalesce(max(number), 0) FROM events")[0][0])

    def events_during(self, camera: str, begin_time: float, end_time: float, up_to_number: int) -> list[Event]:
        """By the times of their frames too, where a clock's offset has been corrected."""
        near = "SELECT number FROM events WHERE camera = ?1 AND begin_time BETWEEN ?2 AND ?3 AND end_time >= ?4"
        moved = "SELECT number FROM kept WHERE recorded_time BETWEEN ?2 AND ?3"
        values = camera, begin_time - LONGEST_EVENT_S, end_time, begin_time, up_to_number
        return self._events(f"number IN ({near} UNION {moved}) AND +camera = ?1 AND +number <= ?5", *values)

    def events_after(self, camera: str, number: int) -> list[Event]:
        return self._events("number > ? AND +camera = ?", number, camera)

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

    def snippets_in_doubt(self) -> list[Path]:
        """Those of events that are no meteors, oldest first."""
        query = "SELECT snippet FROM events WHERE kind != 'meteor' AND snippet IS NOT NULL ORDER BY number"
        return [self.folder.root / path for (path,) in self._run(query)]

    def save_searched_spans(self, key: str, spans: Sequence[tuple[int, int]]) -> None:
        self._run("REPLACE INTO bookmarks VALUES (?, ?)", key, compact_json({"version": 1, "searched": spans}))

    def searched_spans(self, key: str) -> list[tuple[int, int]]:
        """Of the frames of a recording that `process` has searched, in order."""
        rows = self._run("SELECT bookmark FROM bookmarks WHERE camera = ?", key)
        return sorted((begin, end) for (bookmark,) in rows for begin, end in json.loads(bookmark)["searched"])

    def _relative(self, path: Path) -> str:
        return path.absolute().relative_to(self.folder.root.absolute()).as_posix()

    def _file_numbers(self) -> list[int] | None:
        try:
            return [path.stat().st_ino for path in (self.folder.catalogue, self._log)]
        except (FileNotFoundError, NotADirectoryError):
            return None

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._run("BEGIN IMMEDIATE")
        try:
            yield
            self._run("COMMIT")
        finally:
            self._database.rollback()

    def _events(self, condition: str, *values: Any) -> list[Event]:
        rows = sorted(self._run(f"{SELECT_EVENTS} WHERE {condition}", *values))
        return list(sound_events(rows, self.folder))

    def _run(self, statement: str, *values: Any) -> list[tuple]:
        with self._lock, CATALOGUE.explained(self.folder.catalogue):
            while True:
                is_alone = not self._database.in_transaction  # a failure may undo the rest of a transaction
                try:
                    return self._database.execute(statement, values).fetchall()
                except sqlite3.OperationalError as error:
                    if not (_is_out_of_room(error) and self.folder.give_up_spare_room() and is_alone):
                        raise


def _is_out_of_room(error: sqlite3.Error) -> bool:
    return error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


def is_kept(event: Event) -> bool:
    return bool(event.review or event.clock_offset_s or event.kind == RETRACTED)


def _spanned(event: Event) -> Event:
    return event.changed(begin_time=event.picks[0].time, end_time=event.picks[-1].time)


def _columns(event: Event) -> dict[str, Any]:
    """Those that a revision may change."""
    names = "kind", "begin_time", "end_time", "detector", "mle_db", "speed_px_per_frame", "peak_mag"
    measurements = event.model_dump(exclude_unset=True, exclude={"version", *EVENT_COLUMNS})
    return {name: plain(getattr(event, name)) for name in names} | {
        "calibration_due": bool(event.calibration and event.calibration.zero_point_mag is None),
        "measurements": compact_json(measurements | {name: getattr(event, name) for name in _CHANGE_TIMES}),
    }
