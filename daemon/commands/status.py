"""meteord status"""

import typer

from daemon.commands._options import (
    Json,
    Sources,
)


def status(sources: Sources = None, as_json: Json = False) -> None:
    """Say how a station is. Exits as a Nagios plugin: 0 ok, 1 warning, 2 critical, 3 unknown."""
    from daemon.tools.status import status_lines

    lines, level = status_lines(sources or [], as_json)
    print("\n".join(lines), flush=True)
    raise typer.Exit(level)
