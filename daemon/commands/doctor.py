"""meteord doctor"""

import math
from pathlib import Path
from typing import Annotated

import typer

from daemon.base.wording import counted
from daemon.errors import UserError, printable, tell
from daemon.formats.lines import json_line


def doctor(
    config: Annotated[
        Path | None, typer.Argument(metavar="CONFIG", help="A TOML file of settings.", readable=False)
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The station's folder, if not that in CONFIG.", readable=False)
    ] = None,
    duration: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.01, max=600, help="Length of the disk and processor trials.")
    ] = 3,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.1, max=3600, help="How long to listen to each device.")
    ] = 10,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a check.")] = False,
) -> None:
    """Check library, camera, clock, disk, serial devices and processor, and say how to mend what fails."""
    from daemon.config.loading import DEFAULT_FOLDER, load_cameras, load_settings
    from daemon.config.source import camera_code
    from daemon.storage.folder import StationFolder
    from daemon.tools.doctor.checkup import checkup

    if math.isnan(duration + wait):
        raise UserError("--duration and --wait cannot be nan. Give a number of seconds.")
    site = list(load_cameras(config).values()) if config else [load_settings(None)]
    tell("checking. A real camera takes half a minute to open, and the first run compiles the detector.")
    failures = 0
    for settings in site:
        folder, code = StationFolder(out or settings.station.folder or DEFAULT_FOLDER), str(camera_code(settings))
        for finding in checkup(settings, folder, site, duration, wait):
            failures += finding.status == "fail"
            if as_json:
                print(json_line({"version": 1, "camera": code, **finding._asdict()}), flush=True)
                continue
            print(printable(f"{code}  {finding.status:4}  {finding.check:10}  {finding.text}"), flush=True)
            if finding.remedy:
                print(printable(f"{'':23}To mend: {finding.remedy}"), flush=True)
    if failures:
        raise UserError(f"{counted(failures, 'check')} failed. Mend as told above, and run doctor again.")
