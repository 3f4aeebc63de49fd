"""Where the simulated camera's packets leave: a port of this computer, or a path on an RTSP server."""

import socket
import time
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from acquisition import CameraError

_RETRY_S = 0.3
_DATAGRAM_BYTES = 7 * 188


class Outlet:
    """It waits for nobody. With `tcp://` it listens, with `udp://` it sends, and with `rtsp://` it publishes."""

    def __init__(self, address: str) -> None:
        parts = urlsplit(address)
        if (
            parts.scheme not in ("rtsp", "tcp", "udp")
            or parts.hostname not in ("127.0.0.1", "localhost")
            or not parts.port
        ):
            raise CameraError("its address must be like rtsp://127.0.0.1:8554/sky, or begin with tcp:// or udp://")
        self._address, self._scheme, self._place = address, parts.scheme, ("127.0.0.1", parts.port)
        self._listener = socket.create_server(self._place) if parts.scheme == "tcp" else None
        if self._listener:
            self._listener.setblocking(False)
        self._peer: socket.socket | None = None
        self._container: Any = None
        self._retry_at, self._has_left = 0.0, False

    def send(self, packet: Any, size: tuple[int, int]) -> None:
        import av

        if self._has_left:
            self.hang_up()
        try:
            if self._container is None and not (packet.is_keyframe and self._connect(packet, size)):
                return
            packet.stream = self._container.streams[0]
            self._container.mux(packet)
        except (av.FFmpegError, OSError):
            self.hang_up()

    def write(self, data: bytes) -> int:
        """For FFmpeg's MPEG-TS muxer. A viewer that has left is noticed at the next packet."""
        assert self._peer
        try:
            for start in range(0, len(data), step := _DATAGRAM_BYTES if self._scheme == "udp" else len(data)):
                self._peer.sendall(data[start : start + step])
        except OSError:
            self._has_left = self._scheme == "tcp"
        return len(data)

    def hang_up(self) -> None:
        container, self._container, self._retry_at = self._container, None, time.monotonic() + _RETRY_S
        with suppress(Exception):
            container.close()
        if self._peer:
            self._peer.close()
        self._has_left = False

    def close(self) -> None:
        self.hang_up()
        if self._listener:
            self._listener.close()

    def _connect(self, packet: Any, size: tuple[int, int]) -> bool:
        import av

        if time.monotonic() < self._retry_at:
            return False
        options = {"flush_packets": "1", "max_delay": "0"}
        if self._scheme == "rtsp":
            options |= {"rtsp_transport": "tcp", "timeout": "2000000"}
            self._container = av.open(self._address, "w", format="rtsp", options=options)
        else:
            if self._listener:
                self._peer = self._listener.accept()[0]
                self._peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            else:
                self._peer = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
                self._peer.connect(self._place)
            self._peer.settimeout(2)
            self._container = av.open(self, "w", format="mpegts", options=options)
        stream = self._container.add_stream(
            "libx264", rate=25, options={"x264-params": "log=-1", "tune": "zerolatency", "preset": "ultrafast"}
        )
        stream.width, stream.height, stream.time_base = *size, packet.time_base
        return True
