"""Whether a night is over and fully searched, and whether it has changed since it was last told of."""

import time
from datetime import date
from typing import NamedTuple

from daemon.errors import UserError
from daemon.storage.calendar import Calendar
from daemon.storage.folder import StationFolder
from daemon.storage.listing import last_changes
from daemon.storage.snapshots import PROCESSES, read_snapshot


def is_night_finished(folder: StationFolder, calendar: Calendar, night: date) -> bool:
    """Whether dawn has come, and no frame from before it still waits for its search.

    A later night's backlog does not change the answer. A review still may change the night's events.
    """
    try:
        acquisition, detection = (read_snapshot(folder, process) for process in PROCESSES)
    except UserError:
        return False
    dawn_time = calendar.dawn(night)
    if detection is None:
        return acquisition is None and time.time() >= dawn_time
    if (detection.kept.searched_time or 0) >= dawn_time:
        return True
    has_stopped_last = detection.health.status == "stopped" and (
        acquisition is None or (acquisition.has_stopped and acquisition.health.time <= detection.health.time)
    )
    return has_stopped_last and not detection.health.backlog_frames and time.time() >= dawn_time


class NightEdition(NamedTuple):
    """Each part rises with news of the night. Events that age out are no news."""

    last_number: int = 0
    last_update: int = 0
    is_finished: int = 0

    def is_ahead_of(self, other: "NightEdition") -> bool:
        return any(own > its for own, its in zip(self, other, strict=True))


def edition_of(folder: StationFolder, calendar: Calendar, night: date) -> NightEdition:
    return NightEdition(*last_changes(folder, calendar.span(night)), int(is_night_finished(folder, calendar, night)))
