"""The note that acquisition leaves of its last frame.

No later frame reveals that the last ones were missed on the socket. The note is a file and not a message, because
detection may be dead when the run ends.
"""

import json

from acquisition.notes import write_note
from daemon.records import RunPosition
from daemon.storage.folder import StationFolder

VERSION = 1


def write_run_end(folder: StationFolder, last: RunPosition) -> None:
    write_note(folder.run_end, VERSION, last_frame=last.to_map())


def read_run_end(folder: StationFolder) -> RunPosition | None:
    try:
        note = json.loads(folder.run_end.read_bytes())
        return RunPosition.from_map(note["last_frame"]) if note["version"] == VERSION else None
    except (OSError, ValueError, LookupError, TypeError):
        return None
