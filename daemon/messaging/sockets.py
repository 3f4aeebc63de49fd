"""Publishing and subscribing. A publisher never waits: a subscriber that falls behind loses messages."""

import threading
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import zmq

from daemon.errors import UserError
from daemon.messaging import endpoints
from daemon.messaging.messages import encode

LINGER_MS = 1000  # for the last messages to leave; a stalled subscriber delays an exit this long


class Publisher:
    """A bound PUB socket that any thread may use. It holds `queue_messages` for each slow subscriber."""

    def __init__(self, endpoint: str, queue_messages: int = 1000) -> None:
        address = endpoints.checked(endpoint)
        endpoints.ensure_ipc_path_is_free(address)
        self._lock = threading.Lock()
        self._context = zmq.Context()
        # To subscribers an XPUB is a PUB; to us it also tells who listens.
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.sndhwm = queue_messages
        self._socket.linger = LINGER_MS
        self._socket.maxmsgsize = 4096  # subscribers send nothing but topics
        self._socket.ipv6 = "[" in address
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            if error.errno == zmq.EADDRINUSE:
                raise endpoints.in_use(endpoint) from error
            raise UserError(
                f"{endpoint}: cannot listen there ({zmq.strerror(error.errno or 0)}). "
                "Use an address of this computer, or a path in a folder that you can write to."
            ) from error

    def publish(self, topic: str, body: Mapping[str, Any], *payload: bytes | memoryview) -> None:
        """The payload is copied, so its owner may use it again at once."""
        parts = [*encode(topic, body), *payload]
        with self._lock:
            self._socket.send_multipart(parts)

    def new_subscriptions(self) -> set[bytes]:
        """Topics first asked for since the last call. Call it now and then, or they pile up."""
        topics = set()
        with self._lock, suppress(zmq.Again):
            for _ in range(1000):
                notice = self._socket.recv(zmq.NOBLOCK)
                if notice.startswith(b"\x01"):
                    topics.add(notice[1:])
        return topics

    def close(self) -> None:
        with self._lock:
            self._socket.close()
        self._context.term()


class Subscriber:
    """A SUB socket. It connects when the publisher appears, and again after the publisher restarts."""

    def __init__(self, endpoint: str, topics: Iterable[str], queue_messages: int = 1000) -> None:
        address = endpoints.for_connecting(endpoint)
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
        self._socket = context.socket(zmq.SUB)
        self._socket.rcvhwm = queue_messages
        self._socket.linger = 0
        self._socket.ipv6 = "[" in address
        try:
            self._socket.connect(address)
        except zmq.ZMQError as error:
            self.close()
            raise UserError(f"{endpoint}: cannot connect there ({error.strerror}). Check the address.") from error
        for topic in topics:  # after connecting, so that the publisher hears of them in this order
            self._socket.subscribe(topic)

    def receive(self, timeout_s: float) -> list[bytes] | None:
        """The parts of the next message, or None if none came in time."""
        return self._socket.recv_multipart() if self._socket.poll(round(1000 * timeout_s)) else None

    def close(self) -> None:
        self._socket.close()
