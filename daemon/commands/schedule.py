"""meteord schedule"""

from typing import Annotated

import typer

from daemon.base.wording import moment
from daemon.commands._options import (
    CameraConfig,
    Json,
)
from daemon.records.maps import json_line


def schedule(
    config: CameraConfig = None,
    days: Annotated[int, typer.Option(metavar="N", min=1, max=3660, help="How far to look ahead.")] = 7,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="As 2026-10-07 or 2026-10-07T18:00, in UTC; by default now.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Print the coming windows in which the sky is dark enough to observe."""
    from daemon.tools.schedule import coming_windows

    for codes, window in coming_windows(config, start, days):
        hours = (window.end_time - window.begin_time) / 3600
        begin, end = (moment(edge, "%Y-%m-%d %H:%M") for edge in (window.begin_time, window.end_time))
        fields = {"version": 1, "cameras": codes, **vars(window), "hours": round(hours, 3)}
        print(json_line(fields) if as_json else f"{begin} to {end} UTC  {hours:5.1f} h", flush=True)
