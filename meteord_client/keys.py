"""Reading CURVE keys from ZeroMQ's own certificate files."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path

from meteord_client.errors import UserError
from meteord_client.files import decoded, first_bytes

PUBLIC_SUFFIX, SECRET_SUFFIX = ".key", ".key_secret"
MAX_FILE_BYTES = 1 << 16
Z85_KEY = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"


@dataclass(frozen=True)
class ClientKeys:
    """All that a subscriber needs, in Z85."""

    public: bytes
    secret: bytes
    station_public: bytes


def read_small_text(path: Path, what: str) -> str:
    """A key or token, also one that has been through mail or a Windows editor."""
    return decoded(first_bytes(path, what, MAX_FILE_BYTES))


def read_key(path: Path, half: str) -> bytes:
    """The `public` or the `secret` half."""
    text = read_small_text(path, "key")
    if found := re.search(rf"""^[ \t]*{half}-key[ \t]*=[ \t]*["']({Z85_KEY})["']""", text, re.M | re.I):
        key = found[1].encode()
        if _is_32_bytes(key):
            return key
    suffix = SECRET_SUFFIX if half == "secret" else PUBLIC_SUFFIX
    raise UserError(f"{path}: this file holds no {half} key. Give a {suffix} file as `meteord keys` wrote it.")


def _is_32_bytes(key: bytes) -> bool:
    from zmq.utils import z85

    try:
        return len(z85.decode(key)) == 32
    except struct.error:
        return False


def read_client_keys(secret_file: Path, station_file: Path) -> ClientKeys:
    secret = read_key(secret_file, "secret")
    return ClientKeys(read_key(secret_file, "public"), secret, read_key(station_file, "public"))
