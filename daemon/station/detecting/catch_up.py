"""Serves stored events on the events socket, so that a subscriber needs no second port.

Subscribing to `stored/AFTER/TAG` asks for the events after number AFTER. The answer is published under that topic.
"""

import re
import sqlite3
import threading
import time
from contextlib import suppress
from pathlib import Path

from daemon.base.files import sync_to_disk
from daemon.errors import UserError, tell
from daemon.messaging.sockets import Publisher
from daemon.records.maps import Body
from daemon.storage.folder import StationFolder
from daemon.storage.listing import SELECT_EVENTS, event_from_row, opened_for_reading

REQUEST = re.compile(rb"stored/([0-9]{1,18})/[0-9A-Za-z]{1,32}/")
PAGE_PICKS = 500  # some 150 kB, and a few ms of the interpreter that the frame loop shares
POLL_S = 0.05
REFRESH_S = 1.0
REST_PER_WORK = 4  # however many ask, they get a fifth of one core
MAX_WAITING = 200  # a subscriber that gets no answer asks again


class CatchUpServer:
    """`last_event` is the number and id of the newest stored event, for the `health` message."""

    def __init__(self, publisher: Publisher, folder: StationFolder) -> None:
        self._publisher = publisher
        self._folder = folder
        self._closing = threading.Event()
        self._trouble: str | None = None
        self.last_event: Body | None = None
        self._thread = threading.Thread(target=self._serve, name="catch-up", daemon=True)
        self._thread.start()

    def refresh(self) -> None:
        with opened_for_reading(self._folder) as database:
            number = _last_number(database)
            self.last_event = {"number": number, "id": _id_of(database, number)}

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _serve(self) -> None:
        waiting: list[bytes] = []
        refresh_at = rest_s = 0.0
        while not self._closing.wait(rest_s):
            waiting += filter(REQUEST.fullmatch, self._publisher.new_subscriptions())
            del waiting[MAX_WAITING:]
            rest_s, began = POLL_S, time.thread_time()
            try:
                if waiting:
                    self._answer(waiting.pop(0).decode())
                    rest_s = REST_PER_WORK * (time.thread_time() - began)
                if time.monotonic() > refresh_at and self._folder.catalogue.exists():
                    refresh_at = time.monotonic() + REFRESH_S
                    self.refresh()
            except (UserError, OSError, ValueError) as error:
                if self.last_event and str(error) != self._trouble:  # at first, the catalogue may be in the making
                    self._trouble = str(error)
                    tell(f"subscribers cannot catch up: {error}")

    def _answer(self, topic: str) -> None:
        after = int(topic.split("/")[1])
        events: list[Body] = []
        picks, more = 0, False
        with opened_for_reading(self._folder) as database:
            page: Body = {"after": after, "after_id": _id_of(database, after), "last_number": _last_number(database)}
            for row in database.execute(f"{SELECT_EVENTS} WHERE number > ? ORDER BY number", (after,)):
                if more := picks >= PAGE_PICKS:
                    break
                events.append(event_from_row(row, self._folder))
                picks += len(events[-1]["picks"]) + 2
        if events:
            with suppress(FileNotFoundError):  # no event leaves that a power cut could still undo
                sync_to_disk(Path(f"{self._folder.catalogue}-wal"))
        self._publisher.publish(topic, page | {"events": events, "more": more})


def _last_number(database: sqlite3.Connection) -> int:
    """The highest ever given, even if that event has aged out."""
    return int(
        database.execute("SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'events'").fetchone()[0]
    )


def _id_of(database: sqlite3.Connection, number: int) -> str | None:
    return database.execute("SELECT max(id) FROM events WHERE number = ?", (number,)).fetchone()[0]
