"""Decides which meteors and nights a person is told of. It reads the catalogue, so a restart misses none."""

import json
import math
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import date

from pydantic import Field

from acquisition.notes import read_note, write_note
from acquisition.runs import RecordedRuns
from daemon.records import Event, LastEvent, Record
from daemon.records.notices import Notice
from daemon.station.common.plan import StationPlan
from daemon.station.sending.composing import meteor_notice, night_notice
from daemon.station.sending.finished import calendar_of, is_fully_searched, nights_over, station_time
from daemon.station.sending.job import Job, Retries, RetryPauses
from daemon.station.sending.outbox import KEPT_S, Outbox
from daemon.station.sending.recipients import recipients_of
from daemon.storage.history import last_slot_before
from daemon.storage.listing import events_where, last_event
from daemon.storage.names import thumbnail_path

HOUR_S = 3600
LOOK_S, NIGHT_LOOK_S = 0.2, 10.0
PICTURE_PATIENCE_S = 2.0  # for the snippet's thumbnail; then the picture is made from the recordings
RECENT_EVENTS = 5000  # in which a meteor may yet get its magnitude, or wait for the limit
NIGHTS_MADE_UP = 7
_VERSION = 1


def notice_jobs(plan: StationPlan, started_time: float) -> list[Job]:
    outboxes = [Outbox(plan.folder.notices, recipient) for recipient in recipients_of(plan.settings)]

    def post(notice: Notice) -> None:
        for outbox in outboxes:
            outbox.put(notice)

    jobs = [Job(f"notices for {box.recipient.name} cannot be read", box.deliver, LOOK_S / 2, 0.5) for box in outboxes]
    if plan.settings.notices.brighter_than_mag is not None:
        jobs.append(Job("meteors get no notices", BrightMeteors(plan, post, started_time).look, LOOK_S, 0.01))
    if plan.settings.notices.night_summary and not plan.replay:
        summaries = NightSummaries(plan, post)
        jobs.append(Job("nights get no summaries", lambda: summaries.look(station_time(plan.folder)), NIGHT_LOOK_S))
    return jobs


class _MeteorsTold(Record):
    brighter_than_mag: float | None = None
    settled_ids: list[str] = Field(default_factory=list)  # told, counted in another's notice, or too old
    notice_times: list[float] = Field(default_factory=list)


class BrightMeteors:
    """Those beyond the hour's limit wait. The brightest of them gets the next notice, which counts the others."""

    def __init__(
        self,
        plan: StationPlan,
        post: Callable[[Notice], None],
        started_time: float,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._plan, self._settings, self._post = plan, plan.settings.notices, post
        self._started_time, self._clock = started_time, clock
        self._note = plan.folder.notices / "meteors.json"
        self._told = _MeteorsTold()
        with suppress(ValueError):
            self._told = _MeteorsTold.from_map(read_note(self._note, _VERSION))
        self._saved = self._told
        self._read_at: LastEvent | None = None
        self._bright: dict[str, Event] = {}  # those that are not settled, the brightest first

    def look(self) -> None:
        now = self._clock()
        if (latest := last_event(self._plan.folder)) != self._read_at:
            self._read(latest, now)
        times = [at for at in self._told.notice_times if abs(now - at) < HOUR_S]
        while self._bright and (left := self._settings.max_per_hour - len(times)) > 0:
            if not (ready := [event for event in self._bright.values() if self._has_picture_or_will_not(event, now)]):
                break
            covered = ready if left == 1 else ready[:1]
            self._post(meteor_notice(self._plan.folder, self._plan.camera, ready[0], len(covered) - 1))
            times = [*times, now]
            ids = [self._bright.pop(event.id).id for event in covered]
            self._told = self._told.changed(settled_ids=self._told.settled_ids + ids, notice_times=times)
            self._save()
        self._save()

    def _read(self, latest: LastEvent, now: float) -> None:
        limit_mag = self._settings.brighter_than_mag
        oldest_time = now - KEPT_S if self._told.brighter_than_mag == limit_mag else self._started_time
        events = self._bright_enough(latest)
        self._bright = {event.id: event for event in events if (event.stored_time or 0) >= oldest_time}
        too_old = [event.id for event in events if event.id not in self._bright]
        ids = (self._told.settled_ids + too_old)[-RECENT_EVENTS:]
        self._told, self._read_at = self._told.changed(brighter_than_mag=limit_mag, settled_ids=ids), latest

    def _bright_enough(self, latest: LastEvent) -> list[Event]:
        """Those that are not settled, the brightest first. What was too faint is read again only if it has changed."""
        limit_mag, read_at = self._settings.brighter_than_mag, self._read_at
        assert limit_mag is not None
        if read_at is None or latest.number < read_at.number:
            read_at = LastEvent(number=0, id=None)
        clause = """
            WHERE number > ? AND +kind = 'meteor' AND +camera = ? AND id NOT IN (SELECT value FROM json_each(?))
            AND (+peak_mag <= ? OR (
                (+number > ? OR +number IN (SELECT number FROM updates WHERE update_number > ?)
                    OR +id IN (SELECT value FROM json_each(?)))
                AND instr(measurements, '"saturated":true')
            ))
        """
        unsettled = latest.number - RECENT_EVENTS, str(self._plan.camera), json.dumps(self._told.settled_ids)
        changed_or_waiting = read_at.number, read_at.last_update, json.dumps(list(self._bright))
        events = events_where(self._plan.folder, clause, *unsettled, limit_mag, *changed_or_waiting)
        return sorted((event for event in events if _likely_mag(event) <= limit_mag), key=_likely_mag)

    def _has_picture_or_will_not(self, event: Event, now: float) -> bool:
        is_awaited = event.snippet and abs(now - (event.stored_time or 0)) < PICTURE_PATIENCE_S
        return not is_awaited or thumbnail_path(self._plan.folder, event.name).exists()

    def _save(self) -> None:
        if self._told != self._saved:
            self._note.parent.mkdir(exist_ok=True)
            write_note(self._note, _VERSION, **self._told.to_map())
            self._saved = self._told


def _likely_mag(event: Event) -> float:
    return math.inf if (mag := event.brightest_likely_mag) is None else mag


class NightSummaries:
    def __init__(self, plan: StationPlan, post: Callable[[Notice], None]) -> None:
        self._folder, self._camera, self._calendar, self._post = plan.folder, plan.camera, calendar_of(plan), post
        self._recorded = RecordedRuns(plan.folder.recordings, plan.camera)
        self._note = plan.folder.notices / "nights.json"
        noted = read_note(self._note, _VERSION).get("nights")
        self._told = list(map(str, noted)) if isinstance(noted, list) else []
        self._retries = Retries[date](RetryPauses(60, HOUR_S))

    def look(self, now: float | None) -> str | None:
        if now is None:
            return None
        over = nights_over(self._calendar, now, NIGHTS_MADE_UP, self._folder.notices)
        reason = self._retries.work([night for night in over if self._is_due(night)], self._summarise)
        return reason and f"a night's summary cannot be made ({reason})"

    def _is_due(self, night: date) -> bool:
        if str(night) in self._told:
            return False
        span = self._calendar.span(night)
        has_run = (last_slot_before(self._folder, self._calendar.dawn(night)) or 0) >= span[0]
        return has_run and is_fully_searched(self._folder, self._recorded, span)

    def _summarise(self, night: date) -> None:
        self._post(night_notice(self._folder, self._camera, self._calendar, night))
        self._told = [*self._told[-2 * NIGHTS_MADE_UP :], str(night)]
        write_note(self._note, _VERSION, nights=self._told)
