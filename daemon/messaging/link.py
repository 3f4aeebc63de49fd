"""A link between a station and its subscribers that a scenario can cut."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from daemon.messaging.sockets import Publisher, Security
from meteord_client.subscriber import Subscriber

_TICK_S = 0.02


class BreakableLink:
    """Publishes at `public` what comes from `private`. While it `is_cut`, connections are closed and refused."""

    def __init__(self, private: str, public: str, security: Security) -> None:
        self.is_cut = False
        self._private, self._public, self._security = private, public, security
        self._closing = threading.Event()
        self._pool = ThreadPoolExecutor(1, "link")
        self._running = self._pool.submit(self._run)

    def check(self) -> None:
        """Raises what has ended it."""
        if self._running.done():
            self._running.result()

    def close(self) -> None:
        self._closing.set()
        self._pool.shutdown()

    def _run(self) -> None:
        with closing(Subscriber(self._private, [""])) as station:
            while not self._closing.is_set():
                if self.is_cut:
                    station.receive(_TICK_S)
                    continue
                with closing(Publisher(self._public, security=self._security)) as publisher:
                    self._pass_on(station, publisher)

    def _pass_on(self, station: Subscriber, publisher: Publisher) -> None:
        while not self.is_cut:
            if parts := station.receive(_TICK_S):
                publisher.send(parts)
            elif self._closing.is_set():
                return
            for request in publisher.new_subscriptions():  # the answer comes with all the rest
                station.subscribe(request)
                station.unsubscribe(request)
