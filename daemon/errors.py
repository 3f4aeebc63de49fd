"""How problems are told to the user."""

import grp
import os
import stat
import sys
import syslog
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from meteord_client.errors import UserError, cause

__all__ = ["UserError", "cause"]

REFUSED_STATUS = 1


def printable(text: str) -> str:
    """Escapes control characters, so that a file's name can neither break a line nor steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def tell(text: str, priority: int = syslog.LOG_NOTICE) -> None:
    """Writes one line to standard error. A closed terminal must not stop a station."""
    with suppress(OSError):
        prefix = f"<{priority}>" if writes_to_journal() else ""  # see sd-daemon(3)
        print(f"{prefix}meteord: {printable(text)}", file=sys.stderr, flush=True)


@contextmanager
def refusals_as_lines() -> Iterator[None]:
    """Turns a problem with the user's files or settings into one line and a non-zero exit."""
    try:
        yield
    except (UserError, OSError) as error:
        tell(refusal_text(error), syslog.LOG_ERR)
        sys.exit(REFUSED_STATUS)


def refusal_text(error: UserError | OSError) -> str:
    if isinstance(error, UserError):
        return str(error)
    if isinstance(error, PermissionError) and isinstance(error.filename, str | Path):
        return f"{error.filename}: {cause(error)}. {advice_on_permission(Path(error.filename))}"
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{cause(error)}. Check the path, its permissions and the free disk space."


def print_aside(line: str) -> None:
    """For a line that is not the command's result: `| head` or a closed terminal must not end the work."""
    with suppress(OSError):
        print(line, flush=True)


def described(error: BaseException) -> str:
    """Of any error. One that nobody foresaw is given with its type."""
    return cause(error) if isinstance(error, OSError | UserError) else f"{type(error).__name__}: {cause(error)}"


def writes_to_journal() -> bool:
    with suppress(OSError, ValueError):
        status = os.fstat(sys.stderr.fileno())
        return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
    return False


def advice_on_permission(path: Path) -> str:
    """Names the group that would let this user in, where there is one."""
    for place in (*reversed(path.absolute().parents), path):
        with suppress(OSError, KeyError):
            status = place.stat()
            is_open_to_group = status.st_gid not in (0, os.getegid(), *os.getgroups()) and status.st_mode & stat.S_IRGRP
            if is_open_to_group and not os.access(place, os.X_OK if place.is_dir() else os.R_OK):
                group = grp.getgrgid(status.st_gid).gr_name
                return f"Join its group with `sudo usermod -aG {group} $USER`, and log in again."
    return "Check its permissions."
