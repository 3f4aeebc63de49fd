"""Sends a file by SFTP, to a server whose key is known. It appears there under its name only when it is whole."""

import logging
import stat
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from daemon.config.sending import UploadSettings
from daemon.errors import UserError, cause
from meteord_client.files import decoded, first_bytes

PATIENCE_S = 60.0  # for the login, and for each piece
PIECE_BYTES = 256 << 10
MAX_KEYS_BYTES = 1 << 20


def ssh_library() -> Any:
    try:
        import paramiko
    except ImportError:
        raise UserError("paramiko is not installed; install meteord with its extra `sftp`") from None
    logging.getLogger("paramiko").setLevel(logging.CRITICAL + 1)  # it would print a traceback at each broken link
    return paramiko


def station_key(settings: UploadSettings) -> Any:
    paramiko = ssh_library()
    try:
        return paramiko.PKey.from_path(settings.key_file)
    except OSError as error:
        raise UserError(f"{settings.key_file} cannot be read: {cause(error)}") from None
    except Exception:  # each of its parsers has errors of its own
        raise UserError(f"{settings.key_file} is no private SSH key, or has a passphrase") from None


def server_keys(settings: UploadSettings) -> list[Any]:
    """Those that known_hosts has for this server, and does not revoke."""
    paramiko, path, name = ssh_library(), settings.known_hosts, _known_as(settings)
    assert path
    if len(content := first_bytes(path, "file of keys", MAX_KEYS_BYTES + 1)) > MAX_KEYS_BYTES:
        raise UserError(f"{path} is over 1 MB; give a file with this server's key alone")
    keys, revoked = [], []
    for words in map(str.split, decoded(content).splitlines()):
        if is_revoked := words[:1] == ["@revoked"]:
            del words[0]
        with suppress(Exception):  # a comment, or a line that is of no use to us
            entry = paramiko.hostkeys.HostKeyEntry.from_line(" ".join(words))
            hashed = [paramiko.HostKeys.hash_host(name, each) == each for each in entry.hostnames if each[:3] == "|1|"]
            if is_revoked:
                revoked.append(entry.key)
            elif words[0][0] != "#" and (name in map(str.lower, entry.hostnames) or any(hashed)):
                keys.append(entry.key)
    if not (keys := [key for key in keys if key not in revoked]):
        raise UserError(f"{path} has no key of {name}; docs/rms.md tells how to get it")
    return keys


def _known_as(settings: UploadSettings) -> str:
    return str(settings.host) if settings.port == 22 else f"[{settings.host}]:{settings.port}"


def try_server(settings: UploadSettings, code: str) -> None:
    """Logs in, and looks for the folder. It writes nothing. Raises UserError."""
    with _session(settings, code):
        pass


def send_file(settings: UploadSettings, code: str, path: Path) -> None:
    """Goes on where an earlier try was cut off. Raises UserError."""
    size = path.stat().st_size
    with _session(settings, code) as (sftp, progress), path.open("rb") as local:
        whole, draft = (f"{settings.remote_folder}/{name}" for name in (path.name, f".{path.name}.part"))
        if (size_there := _size_of(sftp, whole)) == size:
            return  # only the answer was lost
        sound_bytes = _sound_bytes(sftp, draft, local, size, progress)
        with sftp.open(draft, "r+b" if sound_bytes else "wb", bufsize=0) as remote:
            local.seek(sound_bytes)
            remote.seek(sound_bytes)
            while piece := local.read(PIECE_BYTES):
                # paramiko reads the answers to pipelined writes only with the next write that is not pipelined.
                for part, is_pipelined in ((piece[:-1], True), (piece[-1:], False)):
                    remote.set_pipelined(is_pipelined)
                    remote.write(part)
                progress()
        if _size_of(sftp, draft) != size:
            raise UserError("the server has not kept all that it was sent")
        (sftp.rename if size_there is None else sftp.posix_rename)(draft, whole)


def _size_of(sftp: Any, path: str) -> int | None:
    with suppress(FileNotFoundError):
        return sftp.stat(path).st_size
    return None


def _sound_bytes(sftp: Any, draft: str, local: BinaryIO, size: int, progress: Callable[[], None]) -> int:
    """How much of a draft is right. It is read back, as a server's crash may leave a file of the right size."""
    sound_bytes = 0
    if 0 < (_size_of(sftp, draft) or 0) <= size:
        with suppress(PermissionError), sftp.open(draft, "rb") as remote:
            while (piece := remote.read(PIECE_BYTES)) and piece == local.read(len(piece)):
                sound_bytes += len(piece)
                progress()
    return sound_bytes


@contextmanager
def _session(settings: UploadSettings, code: str) -> Iterator[tuple[Any, Callable[[], None]]]:
    paramiko, user, key = ssh_library(), settings.user or code.lower(), station_key(settings)
    with closing(paramiko.SSHClient()) as client, closing(_StallWatch(client.close)) as watch:
        for server_key in server_keys(settings):  # a client refuses any other, unless it is told otherwise
            client.get_host_keys().add(_known_as(settings), server_key.get_name(), server_key)
        try:
            client.connect(
                settings.host, settings.port, user, pkey=key, timeout=PATIENCE_S, allow_agent=False, look_for_keys=False
            )
            sftp = client.open_sftp()
            try:
                is_folder = stat.S_ISDIR(sftp.stat(settings.remote_folder).st_mode)
            except FileNotFoundError:
                is_folder = False
            if not is_folder:
                raise UserError(f"the server has no folder {settings.remote_folder}")
            yield sftp, watch.progress
        except paramiko.BadHostKeyException as error:
            raise UserError(
                f"the server's key, {error.key.fingerprint}, is not the one in {settings.known_hosts}"
            ) from None
        except (OSError, EOFError, paramiko.SSHException, paramiko.SFTPError) as error:
            if watch.has_stalled:
                raise UserError("the server has stopped answering") from None
            if isinstance(error, paramiko.AuthenticationException):
                raise UserError(f"the server does not let {user} in with {settings.key_file}") from None
            raise UserError(cause(error).rstrip(": ") or "the link broke") from None


class _StallWatch:
    """Some of paramiko's calls have no time limit, and end only when the link is closed."""

    def __init__(self, hang_up: Callable[[], None]) -> None:
        self.has_stalled = False
        self._closing = threading.Event()
        self.progress()
        threading.Thread(target=self._watch, args=[hang_up], daemon=True).start()

    def progress(self) -> None:
        self._stalls_at = time.monotonic() + PATIENCE_S

    def close(self) -> None:
        self._closing.set()

    def _watch(self, hang_up: Callable[[], None]) -> None:
        while not self._closing.wait(PATIENCE_S / 10):
            if time.monotonic() > self._stalls_at:
                self.has_stalled = True
                hang_up()
