"""Has each night's report written at dawn, by a process of its own."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

from daemon.errors import UserError, cause
from daemon.records import StationSite
from daemon.storage.calendar import Calendar
from daemon.storage.folder import StationFolder
from daemon.storage.history import last_slot_before

NIGHTS_MADE_UP = 7  # for a station that was off at dawn
LOOK_S = 10.0
RETRY_S = 3600.0
PATIENCE_S = 900.0
DEMONSTRATION_REPORTS = 30


def report_file(folder: StationFolder, night: date) -> Path:
    return folder.root / "reports" / f"{night}.html"


class DawnReports:
    def __init__(self, folder: StationFolder, site: StationSite | None) -> None:
        self._folder = folder
        self._calendar = Calendar.at(site)
        self._writer: subprocess.Popen[str] | None = None
        self._started_at = 0.0
        self._look_at = 0.0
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
        for nights_back in range(NIGHTS_MADE_UP + 1):
            night = self._calendar.night_of(unix_time) - timedelta(days=nights_back)
            if report_file(self._folder, night).exists() or (dawn := self._calendar.dawn(night)) > unix_time:
                continue
            if last_slot_before(self._folder, dawn) is not None:  # else the station did not exist yet
                return night
        return None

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
            if writer.returncode:
                self._fail(said.rstrip(".") or f"its writer ended with status {writer.returncode}")

    def _fail(self, reason: str) -> None:
        self.trouble, self._look_at = reason, time.monotonic() + RETRY_S
