"""The addresses that a station binds, and what can be wrong with them."""

import ipaddress
import socket
from pathlib import Path

from daemon.errors import UserError
from meteord_client.endpoints import checked

DEFAULT_FRAMES = "tcp://127.0.0.1:7410"
DEFAULT_ORBITS = "tcp://127.0.0.1:7420"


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
