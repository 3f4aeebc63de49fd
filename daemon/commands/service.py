"""meteord service"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from daemon.base.stopping import StopRequest
from daemon.commands._options import (
    path_argument,
)


class ServiceName(StrEnum):
    ACQUISITION = "acquisition"
    DETECTION = "detection"
    SAFE_STOP = "safe-stop"


def service(
    part: Annotated[ServiceName, typer.Argument(help="safe-stop closes the shutter and drops the gain, after a kill.")],
    config: Annotated[Path, path_argument("CONFIG", "A TOML file of settings, or FILE:CAMERA.")],
) -> None:
    """Run one of a station's processes alone, as its systemd unit does."""
    stop = StopRequest()
    from daemon.station.service import run_safe_stop, run_service

    if part is ServiceName.SAFE_STOP:
        run_safe_stop(config)
    else:
        run_service(part.value, config, stop)
