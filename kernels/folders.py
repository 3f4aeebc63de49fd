"""Where caches lie."""

import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path


def cache_folder() -> Path:
    """The user's own; or, for one who has no home to write in, a private folder among the temporary files."""
    given = os.environ.get("XDG_CACHE_HOME", "")
    home = given if Path(given).is_absolute() else os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    usual = Path(home, "meteord")
    if usual.is_absolute() and is_writable(usual):
        return usual
    with suppress(OSError):
        private = Path(tempfile.gettempdir(), f"meteord-cache-{os.geteuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.geteuid() and stat.S_ISDIR(status.st_mode) and not status.st_mode & 0o077:
            return private  # a cache holds code, so nobody else may have put anything there
    return usual


def is_writable(folder: Path) -> bool:
    """Makes the folder if it must."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK | os.X_OK)
