"""meteord schedule"""

import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from daemon.base.wording import counted
from daemon.errors import UserError, tell
from daemon.formats.lines import json_line


def schedule(
    config: Annotated[
        Path | None, typer.Argument(metavar="CONFIG", help="A TOML file of settings, with the site.", readable=False)
    ] = None,
    days: Annotated[int, typer.Option(metavar="N", min=1, max=3660, help="How far to look ahead.")] = 7,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="As 2026-10-07 or 2026-10-07T18:00, in UTC; by default now.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a window.")] = False,
) -> None:
    """Print the coming windows in which the sky is dark enough to observe."""
    from acquisition.night.sky import DAY_S, windows
    from daemon.config.loading import load_cameras, load_settings
    from daemon.config.source import camera_code, site_of

    begin_time = _time_of(start) if start else time.time()
    cameras: dict[tuple, list[str]] = {}
    for settings in load_cameras(config).values() if config else [load_settings(None)]:
        sky = site_of(settings), settings.night.max_illuminance_lux
        cameras.setdefault(sky, []).append(str(camera_code(settings)))
    for (site, max_lux), codes in cameras.items():
        found = list(windows(site, max_lux, begin_time, begin_time + days * DAY_S))
        total_h = sum(window.end_time - window.begin_time for window in found) / 3600
        tell(
            f"{' and '.join(codes)} at latitude {site.latitude_deg:g}, longitude {site.longitude_deg:g}: "
            f"{counted(len(found), 'window')} under {max_lux:g} lux in {counted(days, 'day')}, {total_h:.1f} hours."
        )
        for window in found:
            hours = (window.end_time - window.begin_time) / 3600
            if as_json:
                print(json_line({"version": 1, "cameras": codes, **vars(window), "hours": round(hours, 3)}))
            else:
                print(f"{_minute(window.begin_time)} to {_minute(window.end_time)} UTC  {hours:5.1f} h")
    print(end="", flush=True)  # here a closed pipe ends us quietly


def _time_of(text: str) -> float:
    try:
        when = datetime.fromisoformat(text.strip().upper().removesuffix("UTC").strip())
    except ValueError:
        raise UserError(f"--start {text}: this is no date. Write it as 2026-10-07 or 2026-10-07T18:00.") from None
    if not 1970 <= when.year <= 2100:
        raise UserError(f"--start {text}: give a year from 1970 to 2100.")
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()


def _minute(unix_time: float) -> str:
    return datetime.fromtimestamp(unix_time, UTC).strftime("%Y-%m-%d %H:%M")
