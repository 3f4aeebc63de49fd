"""Publishing and subscribing. A publisher never waits: a subscriber that falls behind loses messages."""

import stat
import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import zmq

from daemon.errors import UserError
from daemon.messaging import endpoints
from daemon.messaging.keys import KeysFolder
from daemon.messaging.messages import encode
from meteord_client.endpoints import checked
from meteord_client.subscriber import Subscriber

if TYPE_CHECKING:
    from daemon.records import Record

LINGER_MS = 1000  # for the last messages to leave; a stalled subscriber delays an exit this long
KEEPALIVE_IDLE_S = 60  # frees the queue of a subscriber whose computer has vanished
STANDING_TOPIC = b"station"  # its latest message is sent again whenever somebody subscribes to it


class Security(Protocol):
    """The `[security]` table. A protocol, since a subscriber should not have to load the configuration."""

    @property
    def keys_folder(self) -> Path | None: ...
    @property
    def encrypt_loopback(self) -> bool: ...
    @property
    def allow_unencrypted(self) -> bool: ...


def wants_keys(endpoint: str, security: Security | None) -> bool:
    is_encrypted_here = security and security.encrypt_loopback and endpoint.startswith("tcp://")
    return bool(is_encrypted_here or not endpoints.is_on_this_computer(endpoint))


def keys_for(endpoint: str, security: Security | None) -> KeysFolder | None:
    """The keys of a station's socket; None if it is a plain one."""
    if not wants_keys(endpoint, security):
        return None
    if security and security.keys_folder:
        return KeysFolder(security.keys_folder)
    if endpoints.is_on_this_computer(endpoint):
        raise UserError("security.encrypt_loopback needs keys. Set security.keys_folder; see `meteord keys station`.")
    return None


def bind(socket: "zmq.Socket[bytes]", endpoint: str) -> None:
    address = checked(endpoint)
    endpoints.ensure_ipc_path_is_free(address)
    socket.ipv6 = "[" in address
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            raise endpoints.in_use(endpoint) from error
        raise UserError(
            f"{endpoint}: cannot listen there ({zmq.strerror(error.errno or 0)}). "
            "Use an address of this computer, or a path in a folder that you can write to."
        ) from error
    if address.startswith("ipc://"):
        _let_the_group_connect(Path(address.removeprefix("ipc://")))


class Publisher:
    """A bound PUB socket that any thread may use. It holds `queue_messages` for each slow subscriber."""

    def __init__(self, endpoint: str, queue_messages: int = 1000, security: Security | None = None) -> None:
        address = checked(endpoint)
        keys = keys_for(address, security)
        if not (keys or endpoints.is_on_this_computer(address) or (security and security.allow_unencrypted)):
            raise UserError(
                f"{endpoint}: this would open the station to the network, unencrypted. Set security.keys_folder "
                "(see `meteord keys station`), or security.allow_unencrypted = true, or bind to 127.0.0.1."
            )
        own_keys = keys.own_client_keys() if keys else None
        self._lock = threading.Lock()
        self._context = zmq.Context()
        # To subscribers an XPUB is a PUB; to us it also tells who listens.
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.xpub_verbose = True  # also of a topic that has a subscriber already
        self._standing: Sequence[bytes | memoryview] = ()
        self._socket.sndhwm = queue_messages
        self._socket.linger = LINGER_MS
        self._socket.maxmsgsize = 4096  # subscribers send nothing but topics
        self._socket.tcp_keepalive, self._socket.tcp_keepalive_idle = 1, KEEPALIVE_IDLE_S
        self._authenticator = None
        if keys and own_keys:
            from daemon.messaging.authenticator import KeyAuthenticator  # it brings asyncio

            self._authenticator = KeyAuthenticator(self._context, partial(_allowed_keys, keys, own_keys.public))
            self._socket.curve_secretkey, self._socket.curve_server = own_keys.secret, True
        try:
            bind(self._socket, endpoint)
        except UserError:
            self.close()
            raise

    def publish(self, topic: str, body: "Record", *payload: bytes | memoryview, copy: bool = True) -> None:
        """Unless the payload is copied, it must not change afterwards."""
        self.send([*encode(topic, body), *payload], copy)

    def send(self, parts: Sequence[bytes | memoryview], copy: bool = True) -> None:
        with self._lock:
            self._socket.send_multipart(parts, copy=copy)
            if parts[0] == STANDING_TOPIC:
                self._standing = parts

    def new_subscriptions(self) -> set[bytes]:
        """Topics asked for since the last call. Call it now and then, or they pile up."""
        topics = set()
        with self._lock:
            with suppress(zmq.Again):
                for _ in range(1000):
                    notice = self._socket.recv(zmq.NOBLOCK)
                    if notice.startswith(b"\x01"):
                        topics.add(notice[1:])
            if self._standing and any(map(STANDING_TOPIC.startswith, topics)):
                self._socket.send_multipart(self._standing)
        return topics

    def close(self) -> None:
        with self._lock:
            self._socket.close()
        if self._authenticator:
            self._authenticator.close()
        self._context.term()


def own_subscriber(endpoint: str, topics: Iterable[str], security: Security, queue_messages: int = 1000) -> Subscriber:
    """For a station's own processes, which present the station's key."""
    keys = keys_for(endpoint, security)
    return Subscriber(endpoint, topics, queue_messages, keys.own_client_keys() if keys else None)


def _allowed_keys(keys: KeysFolder, own_key: bytes) -> set[bytes]:
    """The station's own processes get in even if the list cannot be read."""
    with suppress(OSError):
        return {own_key, *keys.allowed_keys().values()}
    return {own_key}


def _let_the_group_connect(path: Path) -> None:
    """Connecting takes the right to write. Whoever may read the station's files may also follow it."""
    with suppress(OSError):
        if (mode := path.stat().st_mode) & stat.S_IRGRP:
            path.chmod(mode | stat.S_IWGRP)
