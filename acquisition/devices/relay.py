"""A relay in the camera's power line."""

import termios
from pathlib import Path
from typing import Protocol

import serial

from acquisition.camera import CameraError
from acquisition.devices.listening import reason


class Relay(Protocol):
    def set_power(self, on: bool) -> None:
        """Raises CameraError."""


class SerialRelay:
    """The port is open only for a command, so two cameras can share a board with two channels."""

    def __init__(self, port: Path, baud: int, on_command: bytes, off_command: bytes) -> None:
        self._port, self._baud = port, baud
        self._commands = {True: on_command, False: off_command}

    def set_power(self, on: bool) -> None:
        try:
            with serial.Serial(str(self._port), self._baud, write_timeout=1) as line:
                line.write(self._commands[on])
                line.flush()
        except (OSError, ValueError, termios.error) as error:
            raise CameraError(
                f"{self._port}: the relay cannot be switched ({reason(error)}); check relay.port"
            ) from error
