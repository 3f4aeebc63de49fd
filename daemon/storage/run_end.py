"""The note that acquisition leaves of its last frame.

No later frame reveals that the last ones were missed on the socket. The note is a file and not a message, because
detection may be dead when the run ends.
"""

from acquisition.notes import read_note, write_note
from daemon.records import RunPosition
from daemon.storage.folder import StationFolder

VERSION = 1


def write_run_end(folder: StationFolder, last: RunPosition) -> None:
    write_note(folder.run_end, VERSION, last_frame=last.to_map())


def read_run_end(folder: StationFolder) -> RunPosition | None:
    try:
        return RunPosition.from_map(read_note(folder.run_end, VERSION)["last_frame"])
    except (ValueError, LookupError):
        return None
