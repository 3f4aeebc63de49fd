"""meteord dashboard"""

from pathlib import Path
from typing import Annotated

import typer

from daemon.base.stopping import StopRequest
from daemon.commands._options import (
    Sources,
    path_option,
)
from daemon.messaging.web_address import DEFAULT_ADDRESS


def dashboard(
    sources: Sources = None,
    listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help=f"By default {DEFAULT_ADDRESS}.")] = None,
    token_file: Annotated[Path | None, path_option("FILE", "Ask every request for this token.")] = None,
    config: Annotated[Path | None, path_option("FILE", "Take [dashboard] from this TOML file.")] = None,
) -> None:
    """Serve the web pages, API and metrics of running stations or finished folders, until Ctrl-C."""
    stop = StopRequest()
    from daemon.dashboard.server import run_dashboard

    run_dashboard(sources or [], config, listen, token_file, stop)
