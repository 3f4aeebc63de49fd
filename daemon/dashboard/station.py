"""One station's folder, as the dashboard sees it."""

import math
import time
from contextlib import suppress
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path

from daemon.errors import UserError
from daemon.monitoring.condition import read_condition
from daemon.monitoring.looking_back import is_recorded
from daemon.monitoring.nights import NightAccount, account_of, latest_night_before
from daemon.records import Condition, Event, StationDescription
from daemon.storage.calendar import Calendar
from daemon.storage.folder import StationFolder
from daemon.storage.gallery import last_stored, meteors_by_camera
from daemon.storage.names import thumbnail_path
from daemon.storage.sky_log import view_counts
from daemon.storage.snapshots import PROCESSES, read_snapshot

GAP_SHOWN_NIGHTS = 7


class StationView:
    def __init__(self, name: str, folder: StationFolder) -> None:
        self.name, self.folder = name, folder

    def condition(self) -> Condition:
        return read_condition(self.folder, self.name)

    def description(self) -> StationDescription:
        for process in PROCESSES:
            with suppress(UserError):
                if snapshot := read_snapshot(self.folder, process):
                    return snapshot.station
        return StationDescription()

    @cached_property
    def camera(self) -> str | None:
        """The station's own. A folder of `process` has none."""
        return self.description().camera

    def calendar(self) -> Calendar:
        described = self.description()
        sources = [described] if described.camera else last_stored(self.folder, 1)
        return Calendar.at(sources[0].site if sources else None)

    def last_night(self) -> date:
        """The latest night on record, unless it has only begun and has nothing to show yet."""
        calendar = self.calendar()
        latest = latest_night_before(self.folder, calendar) or calendar.night_of(time.time())
        if time.time() < calendar.dawn(latest) and account_of(self.folder, calendar, latest).verdict == "idle":
            return latest_night_before(self.folder, calendar, calendar.span(latest)[0]) or latest
        return latest

    def nights(self, before: date | None, count: int) -> list[NightAccount]:
        """The newest first. Nights without a trace are shown too, but only the first of a long gap."""
        calendar = self.calendar()
        nights: list[NightAccount] = []
        edge = calendar.span(before)[0] if before else math.inf
        while len(nights) < count and (traced := latest_night_before(self.folder, calendar, edge)):
            gap = (calendar.night_of(min(edge, time.time())) - traced).days - 1 if self.description().camera else 0
            for later in range(1 if gap > GAP_SHOWN_NIGHTS else max(0, gap), -1, -1):
                nights.append(account_of(self.folder, calendar, traced + timedelta(days=later)))
            edge = nights[-1].begin_time
        return nights[:count]

    def cameras(self, night: date) -> list[str]:
        """Those that have meteors or pictures of that night. A folder of `process` may hold several."""
        span = self.calendar().span(night)
        return sorted({*meteors_by_camera(self.folder, span), *view_counts(self.folder, *span)})

    def camera_of(self, night: date, named: str | None) -> str:
        """Unless one is named, the first."""
        return named or next(iter(self.cameras(night)), "")

    def snippet_of(self, event: Event) -> Path | None:
        return self._own_file(Path(event.snippet)) if event.snippet else None

    def has_recorded(self, event: Event) -> bool:
        return is_recorded(self.folder, event)

    def thumbnail_of(self, event: Event) -> Path | None:
        return self._own_file(thumbnail_path(self.folder, event.name)) if "_" in event.name else None

    def _own_file(self, path: Path) -> Path | None:
        """Only a file inside the folder, whatever the catalogue or a link may say."""
        with suppress(OSError, ValueError, RuntimeError):
            if path.is_file() and (path := path.resolve()).is_relative_to(self.folder.root.resolve()):
                return path
        return None
