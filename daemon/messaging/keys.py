"""CURVE keys, in ZeroMQ's own certificate files, and a station's list of those that it lets in."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from daemon.errors import UserError
from meteord_client.keys import PUBLIC_SUFFIX, SECRET_SUFFIX, ClientKeys, read_client_keys, read_key


@dataclass(frozen=True)
class KeysFolder:
    root: Path

    @property
    def public_file(self) -> Path:
        return self.root / f"station{PUBLIC_SUFFIX}"

    @property
    def secret_file(self) -> Path:
        return self.root / f"station{SECRET_SUFFIX}"

    @property
    def allowed(self) -> Path:
        return self.root / "allowed"

    def own_client_keys(self) -> ClientKeys:
        """The station's own processes present the station's key."""
        return read_client_keys(self.secret_file, self.secret_file)

    def allowed_keys(self) -> dict[str, bytes]:
        """By name. A file that holds no key lets nobody in, and keeps nobody else out."""
        keys = {}
        for path in sorted(self.allowed.glob(f"*{PUBLIC_SUFFIX}")):
            with suppress(UserError):
                keys[path.stem] = read_key(path, "public")
        return keys

    def make(self) -> None:
        write_key_pair(self.root / "station")
        self.allowed.mkdir(exist_ok=True)

    def existing(self) -> Self:
        if not self.public_file.is_file():
            raise UserError(f"{self.root}: this folder holds no station's keys. Make them with `meteord keys station`.")
        return self

    def allow(self, key_file: Path) -> str:
        """Returns the name that it is listed under."""
        name = re.sub(r"[^\w-]", "_", key_file.stem)
        write_new(self.allowed / f"{name}{PUBLIC_SUFFIX}", certificate(read_key(key_file, "public")), 0o644)
        return name

    def revoke(self, name: str) -> None:
        """Under every name that its key has."""
        if name not in (allowed := self.allowed_keys()):
            raise UserError(f"{name}: no allowed key has this name. See `meteord keys list {self.root}`.")
        for other in (other for other, key in allowed.items() if key == allowed[name]):
            (self.allowed / f"{other}{PUBLIC_SUFFIX}").unlink()


def write_key_pair(stem: Path) -> tuple[Path, Path]:
    """Writes STEM.key and STEM.key_secret."""
    import zmq

    public_file, secret_file = Path(f"{stem}{PUBLIC_SUFFIX}"), Path(f"{stem}{SECRET_SUFFIX}")
    if public_file.exists():
        raise _exists(public_file)
    public, secret = zmq.curve_keypair()
    write_new(secret_file, certificate(public, secret), 0o600)
    write_new(public_file, certificate(public), 0o644)
    return public_file, secret_file


def certificate(public: bytes, secret: bytes | None = None) -> str:
    note = "Keep this file to yourself." if secret else "This half may be handed to others."
    text = f'# A ZeroMQ CURVE key. {note}\nmetadata\ncurve\n    public-key = "{public.decode()}"\n'
    return text + (f'    secret-key = "{secret.decode()}"\n' if secret else "")


def write_new(path: Path, text: str, mode: int) -> None:
    """The mode holds from the first byte, and no key is ever replaced."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    except FileExistsError:
        raise _exists(path) from None
    with os.fdopen(descriptor, "w") as file:
        file.write(text)


def _exists(path: Path) -> UserError:
    return UserError(f"{path}: this file exists, and may be in use. Remove it first, or choose another name.")
