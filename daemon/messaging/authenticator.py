"""Decides which CURVE keys may connect."""

import zmq
from zmq.auth.thread import ThreadAuthenticator

from daemon.messaging.keys import KeysFolder


class KeyAuthenticator:
    """Reads the list at each connection, so that a key is allowed or revoked without a restart."""

    def __init__(self, context: zmq.Context, keys: KeysFolder, own_key: bytes) -> None:
        self._keys, self._own_key = keys, own_key
        self._authenticator = ThreadAuthenticator(context)
        self._authenticator.configure_curve_callback("*", self)
        self._authenticator.start()

    def callback(self, domain: str, key: bytes) -> bool:
        try:
            return key == self._own_key or key in self._keys.allowed_keys().values()
        except OSError:
            return False

    def close(self) -> None:
        self._authenticator.stop()
