"""Threads that hear a serial port, a file or a ZeroMQ topic, and try again for ever if it goes away."""

import codecs
import errno
import hashlib
import os
import re
import termios
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import serial
import zmq

MAX_LINE_BYTES = 4096
_POLL_S = 0.1
_RETRY_S = 1.0

# A source yields what it heard with its age in seconds, or None at least every _POLL_S.
Heard = Iterator[tuple[bytes, float] | None]


class Listener:
    """Calls `hear` from its own thread. `error` says why the source cannot be read, while that lasts."""

    def __init__(self, name: str, source: Callable[[], Heard], hear: Callable[[bytes, float], None]) -> None:
        self.error: str | None = None
        self._name, self._source, self._hear = name, source, hear
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2 * _RETRY_S)  # a dead network share can block for ever

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                for heard in self._source():
                    self.error = None
                    if heard:
                        self._hear(*heard)
                    if self._closing.is_set():
                        return
            except (OSError, ValueError, termios.error, zmq.ZMQError) as error:
                self.error = f"{self._name}: {reason(error)}"
            self._closing.wait(_RETRY_S)


def reason(error: Exception) -> str:
    """pyserial repeats the path and the number in its messages."""
    number = getattr(error, "errno", None)
    return os.strerror(number) if isinstance(number, int) and not isinstance(error, zmq.ZMQError) else str(error)


def serial_lines(port: Path, baud: int) -> Heard:
    """Two readers of a port would each get half. So the first locks it, and passes the lines on to the others."""
    address = f"ipc://@meteord-{hashlib.sha256(os.fsencode(port.resolve())).hexdigest()[:16]}"
    try:
        line = serial.Serial(str(port), baud, timeout=_POLL_S, exclusive=True)
    except serial.SerialException as error:
        if error.errno != errno.EWOULDBLOCK:
            raise
        yield from _overheard(address)
        raise OSError("another program holds the port") from error
    with line, zmq.Context() as context, context.socket(zmq.PUB) as others:
        others.linger = 0
        others.bind(address)
        for text in _lines(line):
            others.send(text)
            yield (text, 0.0) if text else None


def _lines(line: serial.Serial) -> Iterator[bytes]:
    """They may end in CR, LF or both. An empty one stands for a moment without news."""
    # The port may open in the midst of a line, and the end of "unsafe" must not be believed.
    rest, is_whole = b"", False
    while True:
        data = line.read(line.in_waiting or 1)
        is_whole |= not (data or rest)
        *texts, rest = re.split(rb"[\r\n]", rest[-MAX_LINE_BYTES:] + data)
        yield from (texts if is_whole else texts[1:]) or [b""]
        is_whole |= bool(texts)


def _overheard(address: str) -> Heard:
    """Ends when the port's holder falls silent."""
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger, socket.maxmsgsize = 0, 4 * MAX_LINE_BYTES
        socket.subscribe(b"")
        socket.connect(address)
        while socket.poll(round(1000 * _RETRY_S)):
            yield (text, 0.0) if (text := socket.recv()) else None


def file_versions(path: Path) -> Heard:
    """The end of the file, as UTF-8, each time it is written or touched."""
    seen = None
    while True:
        status = path.stat()
        if seen != (version := (status.st_mtime_ns, status.st_size, status.st_ino)):
            # Only at first is the age taken from the date. After that a step of the clock makes no difference.
            yield _tail(path), abs(time.time() - status.st_mtime) if seen is None else 0.0
            seen = version
        yield None
        time.sleep(_POLL_S)


def topic_messages(endpoint: str, topic: str) -> Heard:
    """A message is the topic and its text, in two parts or with a space between."""
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger, socket.maxmsgsize, socket.ipv6 = 0, MAX_LINE_BYTES, "[" in endpoint
        socket.heartbeat_ivl, socket.heartbeat_timeout = 5000, 15_000  # or a publisher's power cut goes unnoticed
        socket.subscribe(topic)
        socket.connect(endpoint)
        prefix = topic.encode() + b" "
        while True:
            message = b" ".join(socket.recv_multipart()) if socket.poll(round(1000 * _POLL_S)) else b""
            yield (message.removeprefix(prefix), 0.0) if message.startswith(prefix) else None


def _tail(path: Path) -> bytes:
    with path.open("rb") as file:
        head = file.read(4)
        file.seek(max(0, file.seek(0, os.SEEK_END) - MAX_LINE_BYTES) // 4 * 4)
        tail = file.read(2 * MAX_LINE_BYTES)
    if head in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        encoding = "utf-32-le" if head == codecs.BOM_UTF32_LE else "utf-32-be"
    elif head.startswith(codecs.BOM_UTF16_LE) or head[1:2] == b"\0":
        encoding = "utf-16-le"
    elif head.startswith((codecs.BOM_UTF16_BE, b"\0")):
        encoding = "utf-16-be"
    else:
        encoding = "utf-8"
    return tail.decode(encoding, errors="replace").encode()
