"""Beside a scenario's station: plays the faults that lie outside the camera, and notes what a subscriber hears."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace

from daemon.base.stopping import StopRequest
from daemon.config.loading import overruled
from daemon.errors import tell
from daemon.messaging.link import BreakableLink
from daemon.messaging.sockets import own_subscriber
from daemon.messaging.topics import next_record
from daemon.records import Alert, Health
from daemon.station.common.plan import StationPlan
from sim_camera.scenario.journal import LogEntry, LogFollower

_TICK_S = 0.02


@contextmanager
def directed(plan: StationPlan, stop: StopRequest) -> Iterator[StationPlan]:
    """Gives the plan to run. If the link is to be cut, the station publishes in private, and is passed on."""
    settings = plan.settings
    if plan.replay or "scenario" not in settings.model_fields_set:
        yield plan
        return
    with ExitStack() as stack:
        link = None
        if any(fault.kind == "link_cut" for fault in settings.scenario.faults):
            private = f"ipc://{stack.enter_context(tempfile.TemporaryDirectory())}/events"
            link = BreakableLink(private, settings.station.events_endpoint, settings.security)
            stack.enter_context(closing(link))
            plan = replace(plan, settings=overruled(settings, "station", events_endpoint=private))
        director, is_over = stack.enter_context(closing(_Director(plan, link))), threading.Event()
        directing = stack.enter_context(ThreadPoolExecutor(1, "director")).submit(director.run, is_over)
        directing.add_done_callback(lambda done: stop.request() if done.exception() else None)
        try:
            yield plan
        finally:
            is_over.set()
        directing.result()


class _Director:
    """The scenario's clock is in acquisition, which therefore says in the journal when a fault is due."""

    def __init__(self, plan: StationPlan, link: BreakableLink | None) -> None:
        station, security = plan.settings.station, plan.settings.security
        self._journal, self._link = LogFollower(plan.folder.scenario_log), link
        self._events = own_subscriber(station.events_endpoint, ["alert", "health"], security)
        self._frames = own_subscriber(station.frames_endpoint, ["health"], security)
        self._pids: dict[str, int] = {}
        self._doomed: set[str] = set()
        self._alarms: dict[str, set[str]] = {}

    def run(self, is_over: threading.Event) -> None:
        while True:
            is_last = is_over.is_set()
            record = next_record(self._events, _TICK_S) or next_record(self._frames, 0)
            for entry in self._journal.news():
                self._play(entry)
            if isinstance(record, Alert):
                picks = [{"time": pick.time, "x": pick.x, "y": pick.y} for pick in record.picks]
                self._journal.note("alert", id=record.id, picks=picks)
            elif isinstance(record, Health):
                self._hear(record)
            elif is_last:
                return
            self._doomed = {process for process in self._doomed if not self._kill(process)}
            if self._link:
                self._link.check()

    def close(self) -> None:
        self._events.close()
        self._frames.close()

    def _play(self, entry: LogEntry) -> None:
        if entry["type"] != "fault":
            return
        if entry["kind"] != "link_cut":
            self._doomed.add(entry["kind"].removeprefix("kill_"))
        elif self._link and self._link.is_cut != entry["is_on"]:
            self._link.is_cut = entry["is_on"]
            tell(f"the scenario {'cuts' if entry['is_on'] else 'restores'} the subscribers' link.")

    def _hear(self, health: Health) -> None:
        if health.pid:
            self._pids[health.process] = health.pid
        if self._journal.has_begun:
            for alarm in health.alarms:
                if alarm.name not in self._alarms.get(health.process, ()):
                    self._journal.note("alarm", name=alarm.name, process=health.process, text=alarm.text)
            self._alarms[health.process] = {alarm.name for alarm in health.alarms}

    def _kill(self, process: str) -> bool:
        """Only a living child of ours. One that is being restarted is killed as soon as it speaks."""
        with suppress(KeyError, ChildProcessError, ProcessLookupError):
            pid = self._pids.pop(process)
            if os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None:
                os.kill(pid, signal.SIGKILL)
                return True
        return False
