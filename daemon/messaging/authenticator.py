"""Decides which CURVE keys may connect."""

from collections.abc import Callable, Collection

import zmq
from zmq.auth.thread import ThreadAuthenticator


class KeyAuthenticator:
    """Reads the list at each connection, so that a key is allowed or revoked without a restart."""

    def __init__(self, context: zmq.Context, allowed_keys: Callable[[], Collection[bytes]]) -> None:
        self._allowed_keys = allowed_keys
        self._authenticator = ThreadAuthenticator(context)
        self._authenticator.configure_curve_callback("*", self)
        self._authenticator.start()

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._allowed_keys()

    def close(self) -> None:
        self._authenticator.stop()
