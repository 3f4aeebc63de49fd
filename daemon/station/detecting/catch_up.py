"""Serves stored events on the events socket, so that a subscriber needs no second port.

Subscribing to `stored/AFTER/TAG` asks for the events after number AFTER, and `updated/AFTER/TAG` for those changed
after that update. The answer is published under the same topic.
"""

import re
import threading
import time

from daemon.errors import UserError, tell
from daemon.messaging.sockets import Publisher
from daemon.records import LastEvent
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.storage.listing import last_event, page_after, updates_after

REQUEST = re.compile(rb"(?:stored|updated)/([0-9]{1,18})/[0-9A-Za-z]{1,32}/")
POLL_S = 0.05
REFRESH_S = 1.0
REST_PER_WORK = 4  # however many ask, they get a fifth of one core
MAX_WAITING = 200  # a subscriber that gets no answer asks again


class CatchUpServer:
    """`last_event` is the number and id of the newest stored event, for the `health` message."""

    def __init__(self, publisher: Publisher, folder: StationFolder) -> None:
        self._publisher, self._folder = publisher, folder
        self._closing = threading.Event()
        self._trouble: str | None = None
        self.last_event: LastEvent | None = None
        self.catalogue: Catalogue | None = None  # whose own revisions the pipelines announce
        self._told_update: int | None = None
        self._thread = threading.Thread(target=self._serve, name="catch-up", daemon=True)
        self._thread.start()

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
                    topic = waiting.pop(0).decode()
                    answer = page_after if topic.startswith("stored") else updates_after
                    self._publisher.publish(topic, answer(self._folder, int(topic.split("/")[1])))
                    rest_s = REST_PER_WORK * (time.thread_time() - began)
                if time.monotonic() > refresh_at and self._folder.catalogue.exists():
                    refresh_at = time.monotonic() + REFRESH_S
                    self.last_event = last_event(self._folder)
                    self._tell_of_guests(self.last_event.last_update)
            except (UserError, OSError, ValueError) as error:
                if self.last_event and str(error) != self._trouble:  # at first, the catalogue may be in the making
                    self._trouble = str(error)
                    tell(f"subscribers cannot catch up: {error}")

    def _tell_of_guests(self, last_update: int) -> None:
        """Publishes the reviews and corrections that other processes store."""
        self._told_update = min(last_update if self._told_update is None else self._told_update, last_update)
        while self._told_update < last_update and not self._closing.wait(POLL_S):
            page = updates_after(self._folder, self._told_update)
            own = set(self.catalogue.own_revisions.copy() if self.catalogue else ())
            for event in (event for event in page.events if (event.id, event.revision) not in own):
                self._publisher.publish("update", event)
            self._told_update = max(page.last_update, self._told_update + 1)
