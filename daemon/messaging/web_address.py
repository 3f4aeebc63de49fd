"""Where the dashboard listens, and who may ask it there."""

import re
import socket
from pathlib import Path

from daemon.errors import UserError, cause
from daemon.messaging.endpoints import is_loopback_host
from meteord_client.keys import read_small_text

DEFAULT_ADDRESS = "127.0.0.1:7412"


def host_and_port(address: str) -> tuple[str, int]:
    """HOST:PORT, or a port alone for loopback. Port 0 takes any that is free."""
    written = re.fullmatch(r"(?:http://)?(?:(\*|[\w.-]*|\[[0-9a-fA-F:.]+\]):)?([0-9]{1,5})/?", address, re.ASCII)
    if not written or int(written[2]) > 65535:
        raise UserError(f"{address}: this is no address for the dashboard. Write it as {DEFAULT_ADDRESS}.")
    host = (written[1] or "localhost").strip("[]")
    return {"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host, host), int(written[2])


def read_token(path: Path | None) -> str | None:
    if path is None:
        return None
    token = read_small_text(path, "token").strip()
    if not re.fullmatch(r"[\w.~+/=-]{16,256}", token, re.ASCII):
        raise UserError(f"{path}: a token is one word of 16 to 256 letters and digits. Use `meteord keys token`.")
    return token


def listening_socket(address: str, may_leave_loopback: bool) -> socket.socket:
    host, port = host_and_port(address)
    if not (may_leave_loopback or is_loopback_host(host)):
        raise UserError(
            f"{address}: this would open the dashboard to the network. Set dashboard.token_file (see "
            "`meteord keys token`), or dashboard.allow_without_token = true, or listen on 127.0.0.1."
        )
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        reason = cause(error).partition(" (while")[0]
        raise UserError(f"{address}: the dashboard cannot listen there ({reason}). Choose another address.") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a reply's body waits 40 ms behind its head
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/"
