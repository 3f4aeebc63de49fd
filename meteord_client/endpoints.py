"""The addresses of a station's sockets."""

import re

from meteord_client.errors import UserError

DEFAULT_EVENTS = "tcp://127.0.0.1:7411"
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
