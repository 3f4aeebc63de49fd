"""Readiness, status text and watchdog pings for systemd. Outside a unit, nothing is sent."""

import os
import socket
import time
from contextlib import suppress

MAX_INTERVAL_S = 1.0


class ServiceManager:
    """It has no thread of its own: a process that hangs must stop pinging.

    It writes the datagrams of sd_notify(3) itself, so that the units also start without the `systemd` extra.
    """

    def __init__(self) -> None:
        # Taken out of the environment, so that no helper process speaks in our name.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        self._interval_s = min(MAX_INTERVAL_S, int(watchdog_us) / 4e6) if watchdog_us.isdecimal() else MAX_INTERVAL_S
        self._due = 0.0
        self._is_ready = False

    def starting(self, status: str) -> None:
        self._send(status)

    def progress(self, status: str) -> None:
        """Call it for each frame, and each round of a healthy wait. The first call says that the process is ready."""
        if (now := time.monotonic()) >= self._due:
            self._due = now + self._interval_s
            if self._send(status, "WATCHDOG=1", *([] if self._is_ready else ["READY=1"])):
                self._is_ready = True

    def stopping(self) -> None:
        self._send("stopping", "STOPPING=1")

    def _send(self, status: str, *assignments: str) -> bool:
        if self._address:
            message = "\n".join([*assignments, f"STATUS={' '.join(status.split())}"]).encode(errors="replace")
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto(message, socket.MSG_DONTWAIT, self._address)
                return True
        return False
