"""meteord events"""

from pathlib import Path
from typing import Annotated

import typer

from daemon.errors import tell
from daemon.formats.lines import json_line, readable_line
from daemon.storage.folder import StationFolder
from daemon.storage.listing import stored_events


def events(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of run or process.", readable=False)],
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a line, with every pick.")] = False,
) -> None:
    """List the catalogue, one event a line, in the order of storage."""
    event = None
    for event in stored_events(StationFolder(folder)):
        print(json_line(event) if as_json else readable_line("event", event))
    print(end="", flush=True)  # here a closed pipe ends us quietly; at exit it would print a complaint
    if event is None and not as_json:
        tell(f"{folder} holds no events.")
