"""Whether a file is held by another process, or closed to this user."""

import fcntl
import os
from pathlib import Path


def is_locked(path: Path, even_shared: bool = False) -> bool:
    try:
        with path.open("rb") as file:
            fcntl.flock(file, (fcntl.LOCK_EX if even_shared else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def is_closed(folder: Path) -> bool:
    """From Python 3.14 on, `Path.exists` says no where the truth is that it may not look."""
    try:
        os.stat(f"{folder}/.")  # noqa: PTH116, as Path would drop the dot
    except OSError as error:
        return isinstance(error, PermissionError)
    return False
