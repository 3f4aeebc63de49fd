"""meteord doctor"""

from pathlib import Path
from typing import Annotated

import typer

from daemon.commands._options import (
    CameraConfig,
    Json,
    path_option,
)
from daemon.errors import printable
from daemon.records.maps import json_line


def doctor(
    config: CameraConfig = None,
    out: Annotated[Path | None, path_option("DIR", "The station's folder, if not that in CONFIG.")] = None,
    duration: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.01, max=600, help="Length of the disk and processor trials.")
    ] = 3,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.1, max=3600, help="How long to listen to each device.")
    ] = 10,
    as_json: Json = False,
) -> None:
    """Check library, camera, clock, disk, serial devices and processor, and say how to mend what fails."""
    from daemon.tools.doctor.checkup import check_site

    for code, finding in check_site(config, out, duration, wait):
        if as_json:
            print(json_line({"version": 1, "camera": code, **finding._asdict()}), flush=True)
            continue
        print(printable(f"{code}  {finding.status:4}  {finding.check:10}  {finding.text}"), flush=True)
        if finding.remedy:
            print(printable(f"{'':23}To mend: {finding.remedy}"), flush=True)
