"""Runs a command of the owner's, with no shell."""

import os
import shutil
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from daemon.base.wording import duration
from daemon.errors import UserError, cause

_RUNNING: set[int] = set()


def program_of(command: Sequence[str] | None) -> Path | None:
    found = shutil.which(command[0]) if command else None
    return Path(found) if found else None


def run_command(command: Sequence[str], path: Path, patience_s: float, given: bytes = b"", shown: bool = False) -> None:
    """Raises UserError. The arguments may be secrets, so it never holds them; the output is hidden unless `shown`."""
    output = 2 if shown else subprocess.DEVNULL
    try:
        process = subprocess.Popen(
            [*command, path.absolute()], stdin=subprocess.PIPE, stdout=output, stderr=output, process_group=0
        )
    except OSError as error:
        raise UserError(f"it cannot be started: {cause(error)}") from None
    _RUNNING.add(process.pid)
    with process:
        try:
            process.communicate(given, patience_s)
        except subprocess.TimeoutExpired:
            _kill(process.pid)
            raise UserError(f"it did not end within {duration(patience_s)}") from None
        finally:
            _RUNNING.discard(process.pid)
    if process.returncode:
        raise UserError(f"it ended with status {process.returncode}")


def kill_commands() -> None:
    for group in _RUNNING.copy():
        _kill(group)


def _kill(group: int) -> None:
    with suppress(OSError):
        os.killpg(group, signal.SIGKILL)
