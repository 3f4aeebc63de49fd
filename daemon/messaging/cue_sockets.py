"""The two ends of the link on which stations and their hub search as one. Neither ever waits to send."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import zmq

from daemon.errors import UserError
from daemon.messaging import endpoints
from daemon.messaging.keys import KeysFolder
from daemon.messaging.messages import encode
from daemon.messaging.sockets import Security, bind, wants_keys
from daemon.records import Record
from daemon.records.cues import Greeting, KeepOrder, Kept, Look, NoteOrder, SharedTrack, SiteCue, Welcome
from meteord_client.endpoints import checked, for_connecting
from meteord_client.keys import ClientKeys, read_client_keys, read_key
from meteord_client.messages import decode

_TO_HUB: dict[str, type[Record]] = {"greeting": Greeting, "track": SharedTrack, "look": Look, "kept": Kept}
_TO_STATION: dict[str, type[Record]] = {"welcome": Welcome, "cue": SiteCue, "keep": KeepOrder, "note": NoteOrder}
_TOPICS = {kind: topic for topic, kind in (_TO_HUB | _TO_STATION).items()}
_MAX_MESSAGE_BYTES = 16_384
_HEARTBEAT_MS, _DEAD_MS = 2000, 20_000


class HubEnd:
    """On an address that other computers can reach, it lets in only the stations with these public keys."""

    def __init__(
        self, addresses: Sequence[str], key: Path | None, station_keys: Collection[bytes], security: Security
    ) -> None:
        self._context = zmq.Context()
        self._socket, self._authenticator = _socket(self._context, zmq.ROUTER), None
        try:
            # A listener keeps the options that the socket had when it was bound, so the plain ones come first.
            for address in sorted(map(checked, addresses), key=lambda each: wants_keys(each, security)):
                if wants_keys(address, security) and key:
                    from daemon.messaging.authenticator import KeyAuthenticator

                    self._authenticator = self._authenticator or KeyAuthenticator(self._context, lambda: station_keys)
                    self._socket.curve_secretkey, self._socket.curve_server = read_key(key, "secret"), True
                elif wants_keys(address, security) and not security.allow_unencrypted:
                    raise UserError(f"{address}: cues on this address need keys. Set hub.key; see `meteord keys`.")
                bind(self._socket, address)
        except UserError:
            self.close()
            raise

    def send(self, station: bytes, record: Record) -> None:
        self._socket.send_multipart([station, *encode(_TOPICS[type(record)], record)])

    def received(self, timeout_s: float, most: int) -> Iterator[tuple[bytes, Record | None]]:
        """With the connection that each came by. None stands for a malformed one."""
        return ((parts[0], _record(parts[1:], _TO_HUB)) for parts in _received(self._socket, timeout_s, most))

    def close(self) -> None:
        self._socket.close()
        if self._authenticator:
            self._authenticator.close()
        self._context.term()


class StationEnd:
    """It connects when the hub appears, and again after an outage."""

    def __init__(self, address: str, keys: ClientKeys | None) -> None:
        self._socket = _socket(zmq.Context.instance(), zmq.DEALER)
        self._socket.immediate, self._socket.ipv6 = True, "[" in address
        if keys:
            self._socket.curve_publickey, self._socket.curve_secretkey = keys.public, keys.secret
            self._socket.curve_serverkey = keys.station_public
        self._socket.connect(for_connecting(address))

    def send(self, record: Record) -> bool:
        """False if there is no connection, or no room on it."""
        with suppress(zmq.Again):
            self._socket.send_multipart(encode(_TOPICS[type(record)], record), zmq.NOBLOCK)
            return True
        return False

    def received(self, timeout_s: float, most: int) -> Iterator[Record | None]:
        return (_record(parts, _TO_STATION) for parts in _received(self._socket, timeout_s, most))

    def close(self) -> None:
        self._socket.close()


def keys_for_hub(address: str, hub_key: Path | None, security: Security) -> ClientKeys | None:
    """Those with which a station connects. Refuses a plain link to another computer."""
    if hub_key and security.keys_folder:
        return read_client_keys(KeysFolder(security.keys_folder).secret_file, hub_key)
    if hub_key:
        raise UserError("together.hub_key needs the station's own keys. Set security.keys_folder.")
    if not (endpoints.is_on_this_computer(for_connecting(address)) or security.allow_unencrypted):
        raise UserError(f"{address}: a hub on another computer needs keys. Set together.hub_key to its .key file.")
    return None


def _socket(context: "zmq.Context[zmq.Socket[bytes]]", kind: int) -> "zmq.Socket[bytes]":
    socket = context.socket(kind)
    socket.linger, socket.maxmsgsize = 0, _MAX_MESSAGE_BYTES
    socket.heartbeat_ivl, socket.heartbeat_timeout = _HEARTBEAT_MS, _DEAD_MS
    return socket


def _received(socket: "zmq.Socket[bytes]", timeout_s: float, most: int) -> Iterator[list[bytes]]:
    for count in range(most):
        if not socket.poll(0 if count else round(1000 * timeout_s)):
            return
        yield socket.recv_multipart()


def _record(parts: list[bytes], kinds: dict[str, type[Record]]) -> Record | None:
    with suppress(ValueError, KeyError):
        topic, body = decode(parts)
        return kinds[topic].from_map(body)
    return None
