"""Which nights are over, and whether one is fully searched."""

from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

from acquisition import VidError
from acquisition.notes import read_note, write_note
from acquisition.runs import RecordedRuns
from acquisition.spans import SpanFile, without
from daemon.errors import UserError
from daemon.records import StationSite
from daemon.station.common.plan import StationPlan
from daemon.storage.calendar import Calendar
from daemon.storage.folder import StationFolder
from daemon.storage.listing import events_where
from daemon.storage.snapshots import read_snapshot

SETTLING_S = 120  # for the last frames to reach the disk, and their meteors the catalogue
_VERSION = 1


def is_fully_searched(folder: StationFolder, recorded: RecordedRuns, span: tuple[int, int]) -> bool:
    """Whether no recorded frame of these times lacks its search at full depth, and no event its snippet.

    It asks the notes on the disk, since the backlog in the health is of all nights, and is unknown just after a start.
    """
    searched = SpanFile(folder.recordings, recorded.camera, "searched")
    for _, _, file in recorded.listing():
        if file and without(file.indexes, searched.of(file.run)):
            with suppress(FileNotFoundError, VidError):
                if (extent := file.extent()).first_time < span[1] and extent.last_time >= span[0]:
                    return False
    uncut = "WHERE camera = ? AND snippet_due AND +begin_time BETWEEN ? AND ? LIMIT 1"
    return not (recorded.unreadable or events_where(folder, uncut, str(recorded.camera), *span))


def station_time(folder: StationFolder) -> float | None:
    """By the clock of the frames, which a scenario sets. None unless detection is at work."""
    with suppress(UserError):
        snapshot = read_snapshot(folder, "detection")
        if snapshot and snapshot.is_alive and snapshot.health.status in ("ok", "warning"):
            return snapshot.health.time + snapshot.kept.frame_clock_offset_s
    return None


def calendar_of(plan: StationPlan) -> Calendar:
    site = plan.settings.site.of(plan.camera)
    return Calendar.at(StationSite.of(site) if site else None)


def nights_over(calendar: Calendar, now: float, most: int, records: Path) -> list[date]:
    """The latest, oldest first. None is from before the first call for the folder `records`, which notes that."""
    tonight, note = calendar.night_of(now), records / "first-night.json"
    try:
        first = date.fromisoformat(read_note(note, _VERSION)["night"])
    except (LookupError, TypeError, ValueError):
        records.mkdir(exist_ok=True)
        write_note(note, _VERSION, night=str(first := tonight))
    nights = [tonight - timedelta(days=back) for back in range(min(max(0, (tonight - first).days), most), -1, -1)]
    while nights and now < calendar.dawn(nights[-1]) + SETTLING_S:
        nights.pop()
    return nights
