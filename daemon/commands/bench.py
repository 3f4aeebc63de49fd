"""meteord bench"""

from typing import Annotated

import typer

from daemon.base.stopping import StopRequest
from daemon.commands._options import (
    Config,
    Hostile,
    Json,
    Size,
)
from daemon.records.maps import json_line


def bench(
    config: Config = None,
    size: Size = None,
    hostile: Hostile = None,
    frames: Annotated[int, typer.Option(metavar="N", help="Frames timed in each trial.")] = 640,
    trials: Annotated[int, typer.Option(metavar="N", help="Trials, each on another sky.")] = 3,
    shedding: Annotated[int, typer.Option(metavar="STEP", help="Depth to shed; 0 is the full search.")] = 0,
    as_json: Json = False,
) -> None:
    """Time each stage of the detector, and find the highest frame rate that it holds without loss."""
    stop = StopRequest()
    from daemon.tools.studies.bench import run_bench
    from daemon.tools.studies.sky import SkyOptions

    result = run_bench(SkyOptions(config, None, hostile, size).settings(), frames, trials, shedding, stop)
    print(json_line(result) if as_json else "\n".join(result.lines()))
