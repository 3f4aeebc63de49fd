"""What the units' user may read and write. An operator who checks as root may do more."""

import grp
import os
import pwd
from contextlib import suppress
from pathlib import Path

USER = "meteord"
CONFIG_FOLDER = Path("/etc/meteord")
STATE_FOLDER = Path("/var/lib/meteord")  # which systemd makes
HIDDEN_FOLDERS = (Path("/home"), Path("/root"), Path("/run/user"))  # by ProtectHome=


def is_for_the_units(config: Path) -> bool:
    return config.resolve().is_relative_to(CONFIG_FOLDER)


def obstacle(path: Path, to_write: bool = False) -> str | None:
    """Why the units could not use this path, and what to do. One to write need not exist yet."""
    path, (user_id, group_ids) = path.resolve(), _identity()
    if hidden := next(filter(path.is_relative_to, HIDDEN_FOLDERS), None):
        return f"{path}: the units cannot see {hidden}. Put it elsewhere."
    places = [place for place in (*reversed(path.parents), path) if os.path.lexists(place)]
    for place in places:
        status = place.stat()
        rights = status.st_mode >> (6 if status.st_uid == user_id else 3 if status.st_gid in group_ids else 0)
        if place == places[-1] and to_write:
            if not rights & os.W_OK and not (path.is_relative_to(STATE_FOLDER) and place == STATE_FOLDER.parent):
                return f"{path}: the user {USER} cannot write there. Run: install -d -o {USER} -g {USER} {path}"
        elif not rights & (os.R_OK if place == path else os.X_OK):
            return f"{path}: the user {USER} cannot read it. Run: chgrp {USER} {place} && chmod g+rX {place}"
    return None


def share_with_the_units(path: Path) -> None:
    """A secret that root has made is of no use unless the units can read it."""
    with suppress(KeyError):
        if os.geteuid() == 0 and is_for_the_units(path):
            os.chown(path, -1, grp.getgrnam(USER).gr_gid)
            path.chmod(0o750 if path.is_dir() else 0o640)


def _identity() -> tuple[int, list[int]]:
    try:
        user = pwd.getpwnam(USER)
    except KeyError:
        return -1, []
    return user.pw_uid, os.getgrouplist(USER, user.pw_gid)
