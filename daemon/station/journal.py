"""A unit's alarms, states and events in systemd's journal, with fields to search by."""

import syslog
import threading
from collections.abc import Callable
from contextlib import closing, suppress

from daemon.errors import printable, tell, writes_to_journal
from daemon.formats.lines import readable_line
from daemon.messaging.sockets import own_subscriber
from daemon.messaging.topics import next_record
from daemon.monitoring.headlines import activity_in_words
from daemon.records import Event, Health
from daemon.station.common.plan import StationPlan


class SystemdJournal:
    """It listens to the process's own socket like any other subscriber, so a slow journal costs no frame."""

    def __init__(self, process: str, plan: StationPlan) -> None:
        station = plan.settings.station
        endpoint = station.frames_endpoint if process == "acquisition" else station.events_endpoint
        self._subscriber = own_subscriber(endpoint, ["health", "event"], plan.settings.security)
        self._fields = {"SYSLOG_IDENTIFIER": "meteord", "METEORD_PROCESS": process, "METEORD_CAMERA": str(plan.camera)}
        self._send = _journal_sender()
        self._alarms: dict[str, str] = {}
        self._state: tuple[str, str | None] | None = None
        self._closing = False
        self._thread = threading.Thread(target=self._listen, name="journal", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        self._thread.join()

    def _listen(self) -> None:
        with closing(self._subscriber):
            while (record := next_record(self._subscriber, 0.2)) or not self._closing:
                if isinstance(record, Health):
                    self._write_changes(record)
                elif isinstance(record, Event):
                    line = readable_line(record)
                    self._write(line, syslog.LOG_INFO, METEORD_EVENT=record.id, METEORD_KIND=record.kind)

    def _write_changes(self, health: Health) -> None:
        if health.process == "acquisition" and (state := (health.state, health.waits_for)) != self._state:
            self._state = state
            words = f"; {activity_in_words(health)}" if health.state_reason or health.waits_for else ""
            self._write(f"state: {health.state}{words}", syslog.LOG_INFO, METEORD_STATE=health.state)
        for alarm in health.alarms:
            if alarm.name not in self._alarms:
                priority = syslog.LOG_ERR if alarm.critical else syslog.LOG_WARNING
                self._write(f"alarm: {alarm.text}", priority, METEORD_ALARM=alarm.name)
        earlier, self._alarms = self._alarms, {alarm.name: alarm.text for alarm in health.alarms}
        for name in earlier.keys() - self._alarms.keys():
            self._write(f"alarm over: {earlier[name]}", syslog.LOG_NOTICE, METEORD_ALARM=name)

    def _write(self, text: str, priority: int, **fields: str) -> None:
        if self._send:
            with suppress(OSError):
                self._send(printable(text), PRIORITY=priority, **self._fields, **fields)
                return
        tell(text, priority)


def _journal_sender() -> Callable[..., None] | None:
    """None without the `systemd` extra, or where standard error leads elsewhere than to the journal."""
    with suppress(ImportError):
        if writes_to_journal():
            from systemd.journal import send

            return send
    return None
