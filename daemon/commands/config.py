"""meteord config"""

from pathlib import Path
from typing import Annotated

import typer

from daemon.base.wording import counted
from daemon.commands._options import (
    group,
    path_argument,
)
from daemon.errors import REFUSED_STATUS, printable, tell
from daemon.records.maps import json_line, plain

config = group("Work with configuration files.")


@config.command()
def check(
    file: Annotated[Path, path_argument("CONFIG", "A TOML file of settings.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print each camera's settings, defaults included.")] = False,
) -> None:
    """Report every problem of a configuration, a line each. It opens no device, so the station may be running."""
    pass

    from daemon.tools.config_check import check

    cameras, problems = check(file)
    for problem in problems:
        tell(problem)
    if problems:
        raise typer.Exit(REFUSED_STATUS)
    if as_json:
        for name, settings in cameras.items():
            print(json_line(plain({"version": 1, "name": name or None, "settings": settings.model_dump(mode="json")})))
    else:
        names = f": {', '.join(cameras)}" if any(cameras) else ""
        print(printable(f"{file}: no problems, {counted(len(cameras), 'camera')}{names}."))
