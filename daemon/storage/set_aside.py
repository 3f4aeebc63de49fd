"""What would stop the station again at each start is put into a folder, with the reason, for the operator to see."""

import syslog
import time
import traceback
from contextlib import suppress

from daemon.base.wording import moment
from daemon.errors import tell
from daemon.storage.folder import StationFolder
from meteord_client.files import write_whole

MOST_REPORTS = 1000  # a fault that strikes every frame must not fill the disk


def set_aside(folder: StationFolder, name: str, reason: str, details: object = "") -> None:
    """Writes NAME.txt, once. `details` may be the exception."""
    path = folder.set_aside / f"{name}.txt"
    if isinstance(details, BaseException):
        details = "".join(traceback.format_exception(details))
    with suppress(OSError):
        if path.exists() or things_set_aside(folder) >= MOST_REPORTS:
            return
    tell(f"{reason}. See {path}.", syslog.LOG_ERR)
    with suppress(OSError):
        write_whole(path, f"{moment(time.time())} UTC: {reason}.\n\n{details}".encode(errors="backslashreplace"))


def things_set_aside(folder: StationFolder, name_begins: str = "") -> int:
    with suppress(OSError):
        return sum(1 for _ in folder.set_aside.glob(f"{name_begins}*.txt"))
    return 0
