"""meteord report"""

from pathlib import Path
from typing import Annotated

import typer

from daemon.commands._options import (
    Sources,
    path_option,
)
from daemon.errors import tell


def report(
    sources: Sources = None,
    night: Annotated[
        str | None, typer.Option(metavar="DATE", help="Of its evening; by default the last night.")
    ] = None,
    out: Annotated[Path | None, path_option("FILE", "By default night_DATE.html, here.")] = None,
) -> None:
    """Write the account of a night as one HTML file."""
    from daemon.tools.report import write_report

    tell(f"wrote {write_report(sources or [], night, out)}.")
