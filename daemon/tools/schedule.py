"""`meteord schedule`: when the sky will be dark enough."""

import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from acquisition.night.sky import DAY_S, Window, windows
from daemon.base.typed_text import typed_time
from daemon.base.wording import counted
from daemon.config.loading import load_cameras
from daemon.config.source import camera_code, max_illuminance_lux, site_of
from daemon.errors import UserError, tell


def coming_windows(config: Path | None, start: str | None, days: int) -> Iterator[tuple[list[str], Window]]:
    """Each with the cameras that share it."""
    begin_time = typed_time("--start", start) if start else time.time()
    if not 0 <= begin_time < datetime(2101, 1, 1, tzinfo=UTC).timestamp():
        raise UserError(f"--start {start}: give a year from 1970 to 2100.")
    cameras: dict[tuple, list[str]] = {}
    for settings in load_cameras(config).values():
        sky = site_of(settings), max_illuminance_lux(settings)
        cameras.setdefault(sky, []).append(str(camera_code(settings)))
    for (site, max_lux), codes in cameras.items():
        found = list(windows(site, max_lux, begin_time, begin_time + days * DAY_S))
        total_h = sum(window.end_time - window.begin_time for window in found) / 3600
        tell(
            f"{' and '.join(codes)} at latitude {site.latitude_deg:g}, longitude {site.longitude_deg:g}: "
            f"{counted(len(found), 'window')} under {max_lux:g} lux in {counted(days, 'day')}, {total_h:.1f} hours."
        )
        yield from ((codes, window) for window in found)
