"""Has each night's report written at dawn, and again whenever there is news of that night, by a process of its own."""

import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

from daemon.errors import UserError, cause
from daemon.monitoring.night_end import NightEdition, edition_of
from daemon.records import StationSite
from daemon.storage.calendar import Calendar
from daemon.storage.folder import StationFolder
from daemon.storage.history import last_slot_before
from daemon.storage.listing import last_event, whole_since

NIGHTS_MADE_UP = 7  # for a station that was off at dawn
NIGHTS_RENEWED = 30  # an older report would lose its pictures of the sky, which have aged out
LOOK_S = 10.0
REST_PER_WRITING = 3  # so that events which keep coming do not keep a core busy
RETRY_S = 3600.0
PATIENCE_S = 900.0
DEMONSTRATION_REPORTS = 30


def report_file(folder: StationFolder, night: date) -> Path:
    return folder.root / "reports" / f"{night}.html"


def _edition_in(report: Path) -> NightEdition:
    with report.open("rb") as file:
        said = re.search(rb'"meteord-report-edition" content="(\d+) (\d+) (\d)"', file.read(1024))
    return NightEdition(*map(int, said.groups())) if said else NightEdition()


class DawnReports:
    def __init__(self, folder: StationFolder, site: StationSite | None) -> None:
        self._folder = folder
        self._calendar = Calendar.at(site)
        self._writer: subprocess.Popen[str] | None = None
        self._started_at = 0.0
        self._look_at = 0.0
        self._update_seen: int | None = None  # the catalogue's last, when no report was due
        self.trouble: str | None = None

    def write_if_due(self, unix_time: float) -> None:
        if self._writer:
            self._follow(self._writer)
        elif time.monotonic() >= self._look_at:
            self._look_at = time.monotonic() + LOOK_S
            try:
                if night := self._night_due(unix_time):
                    self._start(night)
                else:
                    self.trouble = None
            except (OSError, UserError) as error:
                self._fail(cause(error))

    def close(self) -> None:
        """An unfinished report is written at the next start."""
        if self._writer:
            self._writer.kill()
            self._writer.communicate()

    def _night_due(self, unix_time: float) -> date | None:
        update = last_event(self._folder).last_update
        for nights_back in range(1 + (NIGHTS_MADE_UP if update == self._update_seen else NIGHTS_RENEWED)):
            night = self._calendar.night_of(unix_time) - timedelta(days=nights_back)
            if (dawn := self._calendar.dawn(night)) > unix_time:
                continue
            if (report := report_file(self._folder, night)).exists():
                has_news = edition_of(self._folder, self._calendar, night).is_ahead_of(_edition_in(report))
                if has_news and self._is_whole(night):
                    return night
            elif nights_back <= NIGHTS_MADE_UP and last_slot_before(self._folder, dawn) is not None:
                return night  # without a slot, the station did not exist yet
        self._update_seen = update
        return None

    def _is_whole(self, night: date) -> bool:
        """Once its meteors have aged out, its report knows more than the catalogue."""
        return whole_since(self._folder) < self._calendar.span(night)[1]

    def _start(self, night: date) -> None:
        path = report_file(self._folder, night).absolute()
        if (self._folder.root / "demonstration").exists():
            for old in sorted(path.parent.glob("*.html"))[:-DEMONSTRATION_REPORTS]:
                old.unlink()
        command = ["report", str(self._folder.root.absolute()), "--night", str(night), "--out", str(path)]
        self._writer = subprocess.Popen(
            [sys.executable, "-P", "-m", "daemon", *command],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
        )
        self._started_at = time.monotonic()
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, self._writer.pid, 19)

    def _follow(self, writer: subprocess.Popen[str]) -> None:
        if time.monotonic() - self._started_at > PATIENCE_S:
            writer.kill()
        if writer.poll() is not None:
            said = writer.communicate()[1].strip().rpartition("\n")[2].removeprefix("meteord: ")
            self._writer, self.trouble = None, None
            self._look_at = time.monotonic() + REST_PER_WRITING * min(time.monotonic() - self._started_at, 2 * LOOK_S)
            if writer.returncode:
                self._fail(said.rstrip(".") or f"its writer ended with status {writer.returncode}")

    def _fail(self, reason: str) -> None:
        self.trouble, self._look_at = reason, time.monotonic() + RETRY_S
