"""The addresses that a station binds, and what can be wrong with them."""

import ipaddress
import re
import socket
from pathlib import Path

from daemon.errors import UserError

DEFAULT_FRAMES = "tcp://127.0.0.1:7410"
DEFAULT_EVENTS = "tcp://127.0.0.1:7411"
DEFAULT_ORBITS = "tcp://127.0.0.1:7420"
MAX_IPC_PATH_BYTES = 107  # Linux's sockaddr_un


def checked(endpoint: str) -> str:
    """The endpoint as ZeroMQ binds it, if it is one that another process can find."""
    if tcp := re.fullmatch(r"tcp://(\*|[\w.-]+|\[[0-9a-fA-F:.]+\]):([0-9]{1,5})", endpoint, re.ASCII):
        if not 0 < int(tcp[2]) < 65536:
            raise UserError(f"{endpoint}: there is no such port. Use one from 1024 to 65535.")
        return f"tcp://{'127.0.0.1' if tcp[1] == 'localhost' else tcp[1]}:{int(tcp[2])}"
    if re.fullmatch(r"ipc://[^*].*", endpoint) and endpoint.isprintable():
        if len(endpoint.encode()) - len("ipc://") > MAX_IPC_PATH_BYTES:
            raise UserError(f"{endpoint}: a socket's path holds {MAX_IPC_PATH_BYTES} bytes at most. Use a shorter one.")
        return endpoint
    raise UserError(f"{endpoint}: this is no endpoint. Write it as {DEFAULT_EVENTS} or ipc:///path/to/socket.")


def for_connecting(endpoint: str) -> str:
    """Where a process on this computer finds a socket that was bound to `endpoint`."""
    address = checked(endpoint).replace("tcp://[::]:", "tcp://[::1]:")
    return re.sub(r"^tcp://(\*|0\.0\.0\.0):", "tcp://127.0.0.1:", address)


def is_loopback_host(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def is_on_this_computer(endpoint: str) -> bool:
    """Whether no other computer can reach a socket that is bound to `endpoint`."""
    scheme, _, place = checked(endpoint).partition("://")
    return scheme == "ipc" or is_loopback_host(place.rpartition(":")[0])


def in_use(endpoint: str) -> UserError:
    return UserError(
        f"{endpoint}: this endpoint is in use, perhaps by another station. "
        "Stop that one, or choose others with --frames and --events."
    )


def ensure_ipc_path_is_free(endpoint: str) -> None:
    """ZeroMQ deletes whatever lies at an IPC path, be it a live station's socket or somebody's file."""
    if not endpoint.startswith("ipc://"):
        return
    path = Path(endpoint.removeprefix("ipc://"))
    if not path.exists():
        return
    if not path.is_socket():
        raise UserError(f"{endpoint}: a file or folder has this name. Choose another path for the socket.")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        try:
            probe.connect(str(path))
        except (ConnectionRefusedError, FileNotFoundError):
            return  # left behind by a process that has ended
    raise in_use(endpoint)
