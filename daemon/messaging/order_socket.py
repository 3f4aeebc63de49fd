"""The socket on which a running station takes orders. Whoever may write to its folder's files may use it."""

import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from daemon.errors import UserError, cause, described, refusal_text
from daemon.records.orders import Order, OrderAnswer

NAME = "orders.sock"
MAX_BYTES = 4 << 20
_PATIENCE_S, _LINE_S = 20.0, 2.0


class OrderServer:
    """Carries out one order at a time, in a thread of its own. Raises OSError if the folder can hold no socket."""

    def __init__(self, folder: Path, carry_out: Callable[[Order], None]) -> None:
        self._path, self._carry_out = folder / NAME, carry_out
        self._path.unlink(missing_ok=True)
        with _address(folder) as address:
            self._listener = socket.create_server(address, family=socket.AF_UNIX)
        self._thread = threading.Thread(target=self._serve, name="orders", daemon=True)
        self._thread.start()

    def close(self) -> None:
        with suppress(OSError):
            self._path.unlink()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()

    def _serve(self) -> None:
        while True:
            try:
                connection, _ = self._listener.accept()
            except OSError:
                return
            connection.settimeout(_LINE_S)
            with connection, suppress(OSError), connection.makefile("rb") as lines:
                answer = OrderAnswer(refusal=self._refusal(lines.readline(MAX_BYTES)))
                connection.sendall(answer.model_dump_json().encode() + b"\n")

    def _refusal(self, line: bytes) -> str | None:
        try:
            order = Order.model_validate_json(line)
        except ValueError:
            return "the station does not understand this order. Run the dashboard and the station from one release."
        try:
            self._carry_out(order)
        except Exception as error:  # no order may end the search
            return refusal_text(error) if isinstance(error, UserError | OSError) else described(error)
        return None


def send_order(folder: Path, order: Order) -> OrderAnswer | None:
    """None if no station listens there."""
    try:
        with _address(folder) as address, socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(_PATIENCE_S)
            connection.connect(address)
            connection.sendall(order.model_dump_json().encode() + b"\n")
            with connection.makefile("rb") as lines:
                return OrderAnswer.model_validate_json(lines.readline(MAX_BYTES))
    except (FileNotFoundError, ConnectionRefusedError):
        return None
    except PermissionError as error:
        raise UserError(f"{folder / NAME}: {cause(error)}. Run the dashboard as the station's user.") from error
    except (OSError, ValueError) as error:
        raise UserError("the station did not answer. See whether the change was made, and else try again.") from error


@contextmanager
def _address(folder: Path) -> Iterator[str]:
    """By way of a descriptor, since a socket's path may have only 107 bytes."""
    descriptor = os.open(folder, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/{NAME}"
    finally:
        os.close(descriptor)
