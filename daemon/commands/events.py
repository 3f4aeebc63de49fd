"""meteord events"""

from daemon.commands._options import (
    Folder,
    Json,
)
from daemon.errors import tell
from daemon.records.maps import json_line
from daemon.storage.folder import StationFolder


def events(folder: Folder, as_json: Json = False) -> None:
    """List the catalogue, one event a line, in the order of storage."""
    from daemon.formats.lines import readable_line
    from daemon.storage.listing import stored_events

    event = None
    for event in stored_events(StationFolder(folder)):
        print(json_line(event) if as_json else readable_line(event))
    print(end="", flush=True)  # here a closed pipe ends us quietly; at exit it would print a complaint
    if event is None and not as_json:
        tell(f"{folder} holds no events.")
