"""The socket of a subscriber."""

from collections.abc import Iterable
from typing import Any

from meteord_client.endpoints import for_connecting
from meteord_client.errors import UserError
from meteord_client.keys import ClientKeys

MAX_PART_BYTES = 256 << 20  # above the largest frame


class Subscriber:
    """A SUB socket. It connects when the publisher appears, and again after the publisher restarts."""

    def __init__(
        self, endpoint: str, topics: Iterable[str], queue_messages: int = 1000, keys: ClientKeys | None = None
    ) -> None:
        import zmq  # only now, since meteord's quick commands use this package too

        address = for_connecting(endpoint)
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
        self._socket = context.socket(zmq.SUB)
        self._socket.rcvhwm = queue_messages
        self._socket.linger = 0
        self._socket.ipv6 = "[" in address
        self._socket.maxmsgsize = MAX_PART_BYTES
        if keys:
            self._socket.curve_publickey, self._socket.curve_secretkey = keys.public, keys.secret
            self._socket.curve_serverkey = keys.station_public
        try:
            self._socket.connect(address)
        except zmq.ZMQError as error:
            self.close()
            raise UserError(f"{endpoint}: cannot connect there ({error.strerror}). Check the address.") from error
        for topic in topics:  # after connecting, so that the publisher hears of them in this order
            self.subscribe(topic)

    def subscribe(self, topic: str | bytes) -> None:
        self._socket.subscribe(topic)

    def unsubscribe(self, topic: str | bytes) -> None:
        self._socket.unsubscribe(topic)

    def receive(self, timeout_s: float) -> list[bytes] | None:
        """The parts of the next message, or None if none came in time."""
        return self._socket.recv_multipart() if self._socket.poll(round(1000 * timeout_s)) else None

    def receive_in_place(self, timeout_s: float) -> list[Any] | None:
        """The same, but parts after the topic and the body are views, which spares a frame's pixels a copy."""
        if not self._socket.poll(round(1000 * timeout_s)):
            return None
        parts = self._socket.recv_multipart(copy=False)
        return [part.bytes for part in parts[:2]] + [part.buffer for part in parts[2:]]

    def close(self) -> None:
        self._socket.close()
