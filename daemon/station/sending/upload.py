"""The queue of nights for a network. Each night has a folder, which holds its archive until that is sent."""

import shutil
import tarfile
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path

from acquisition.notes import write_note
from acquisition.runs import RecordedRuns
from daemon.base.wording import counted
from daemon.errors import tell
from daemon.formats.rms_night import write_rms_night
from daemon.station.common.plan import StationPlan
from daemon.station.sending.checks import network_code
from daemon.station.sending.command import run_command
from daemon.station.sending.finished import calendar_of, is_fully_searched, nights_over, station_time
from daemon.station.sending.job import Job, Retries, RetryPauses
from daemon.station.sending.sftp import send_file
from daemon.storage.activity import active_times
from daemon.storage.calendar import DAY_S
from meteord_client.files import sync_to_disk

LOOK_S = 5.0
NIGHTS_MADE_UP = 366
MAX_WAITING = 14  # later nights wait unpacked, so that a long outage does not fill the disk
PACKING_PAUSES, SENDING_PAUSES = RetryPauses(60, 3600), RetryPauses(15, 600)
COMMAND_PATIENCE_S = 6 * 3600
_VERSION = 1


def upload_jobs(plan: StationPlan) -> list[Job]:
    queue = UploadQueue(plan)
    return [
        Job("nights cannot be packed", lambda: queue.pack(station_time(plan.folder)), LOOK_S),
        Job("nights cannot be sent", queue.send, 1.0),
    ]


class UploadQueue:
    """`pack` and `send` return their trouble, and may each have a thread. `clock` times the pauses."""

    def __init__(self, plan: StationPlan, clock: Callable[[], float] = time.monotonic) -> None:
        self._plan, self._root, self._calendar = plan, plan.folder.uploads, calendar_of(plan)
        self._recorded = RecordedRuns(plan.folder.recordings, plan.camera)
        self._packing, self._sending = Retries[date](PACKING_PAUSES, clock), Retries[Path](SENDING_PAUSES, clock)
        self._empty: set[date] = set()

    def pack(self, now: float | None) -> str | None:
        if now is None:
            return None
        over = nights_over(self._calendar, now, NIGHTS_MADE_UP, self._root)
        self._empty.intersection_update(over)  # the clock may have been ahead
        ready, overdue = [], []
        for night in over:
            if night in self._empty or (self._root / str(night)).exists():
                continue
            span = self._calendar.span(night)
            if not is_fully_searched(self._plan.folder, self._recorded, span):
                overdue += [night] * (now > span[1] + DAY_S)
            elif any(camera == str(self._plan.camera) for camera, _ in active_times(self._plan.folder, span)):
                ready.append(night)
            else:
                self._empty.add(night)
        if reason := self._packing.work(ready, self._pack):
            return f"a night cannot be packed ({reason})"
        return f"the night of {overdue[0]} is not sent, as it is still not fully searched" if overdue else None

    def send(self) -> str | None:
        reason = self._sending.work(self._waiting(), self._send)
        receiver = self._plan.settings.upload.host or "upload.command"
        return reason and f"{counted(len(self._waiting()), 'night')} cannot be given to {receiver} ({reason})"

    def _waiting(self) -> list[Path]:
        return sorted(self._root.glob("[0-9]*/*.tar.bz2"))

    def _pack(self, night: date) -> None:
        if len(self._waiting()) >= MAX_WAITING:
            return
        plan, scratch = self._plan, self._root / ".packing"
        code = network_code(plan.settings)
        shutil.rmtree(scratch, ignore_errors=True)
        try:
            written = write_rms_night(
                plan.folder,
                str(plan.camera),
                night,
                scratch,
                code=code,
                settings=plan.settings,
                calendar=self._calendar,
            )
            (packed := scratch / "packed").mkdir()
            _write_archive(written.folder, packed / f"{written.folder.name}_detected.tar.bz2")
            packed.rename(self._root / str(night))
            sync_to_disk(self._root)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        for line in (f"packed, with {counted(written.meteors, 'meteor')}.", *written.in_words()):
            tell(f"the night of {night}: {line}")

    def _send(self, archive: Path) -> None:
        upload, size = self._plan.settings.upload, archive.stat().st_size
        if upload.command:
            run_command(upload.command, archive, COMMAND_PATIENCE_S, shown=True)
        else:
            send_file(upload, network_code(self._plan.settings), archive)
        archive.unlink(missing_ok=True)  # a command may have moved it
        write_note(archive.with_name("sent.json"), _VERSION, archive=archive.name, bytes=size, time=time.time())
        sync_to_disk(archive.parent)
        tell(f"sent {archive.name}.")


def _write_archive(night: Path, path: Path) -> None:
    """As RMS does: the files are at the top, and anyone may read them, whatever the station's umask."""
    with tarfile.open(path, "w:bz2") as archive:
        for file in sorted(night.iterdir()):
            entry = tarfile.TarInfo(f"./{file.name}")
            entry.size, entry.mtime, entry.mode = file.stat().st_size, int(file.stat().st_mtime), 0o644
            with file.open("rb") as content:
                archive.addfile(entry, content)
    sync_to_disk(path)
    sync_to_disk(path.parent)
