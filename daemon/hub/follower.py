"""A thread that listens to one station."""

import queue
import threading
from contextlib import suppress

from meteord_client import Client, Message

_TICK_S = 0.2
_HANDED_ON = ("event", "update", "exposure", "updates_fetched", "new_catalogue", "malformed")


class StationFollower:
    """Hands the client's messages to the inbox. While that is full it waits, and catches up afterwards."""

    def __init__(self, endpoint: str, client: Client, inbox: "queue.Queue[tuple[StationFollower, Message]]") -> None:
        self.endpoint, self.client = endpoint, client
        self.failure: Exception | None = None
        self.refusal: str | None = None  # why its latest meteor could not be used
        self._inbox = inbox
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, name=endpoint, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _follow(self) -> None:
        try:
            with self.client:
                while not self._closing.is_set():
                    if (message := self.client.receive(_TICK_S)) and message.topic in _HANDED_ON:
                        self._hand_on(message)
        except Exception as error:  # the hub raises it, since a station that is no longer followed must not go unseen
            self.failure = error

    def _hand_on(self, message: Message) -> None:
        while not self._closing.is_set():
            with suppress(queue.Full):
                self._inbox.put((self, message), timeout=_TICK_S)
                return
