"""meteord simulate"""

from pathlib import Path
from typing import Annotated

import typer

from daemon.base.stopping import StopRequest
from daemon.commands._options import (
    Config,
    Hostile,
    Seed,
    Size,
    path_argument,
)


def simulate(
    file: Annotated[Path, path_argument("FILE.vid", "The recording to write.")],
    config: Config = None,
    duration: Annotated[float, typer.Option(metavar="SECONDS", help="Length of the recording.")] = 20,
    seed: Seed = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="UTC of the first frame, as 2026-10-07T01:00:00; now by default.")
    ] = None,
    size: Size = None,
    hostile: Hostile = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE.vid if it exists.")] = False,
) -> None:
    """Write a simulated recording. Beside it, FILE.truth.json lists its meteors and nuisances."""
    stop = StopRequest()
    from daemon.tools.simulate import write_simulation
    from daemon.tools.studies.sky import SkyOptions

    sky = SkyOptions(config, seed, hostile, size).settings().simulation
    write_simulation(file, sky, duration, start, overwrite, stop)
