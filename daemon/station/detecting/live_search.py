"""Detection's frame loop: it follows the camera through its pauses and restarts, and reports its health."""

import math
import threading
import time
from typing import TYPE_CHECKING, NamedTuple

from acquisition.runs import RecordedRuns
from daemon.base.memory import give_back_freed_memory
from daemon.base.stopping import StopRequest
from daemon.base.wording import counted
from daemon.errors import tell
from daemon.messaging.frames import decode_frame, format_of
from daemon.messaging.topics import record_of
from daemon.records import Alarm, Health, RunPosition
from daemon.station.common.health_reporter import HealthReporter
from daemon.station.common.plan import StationPlan
from daemon.station.common.service_manager import ServiceManager
from daemon.station.detecting.alarms import lasting_alarms, observing_alarms
from daemon.station.detecting.backlog import Backlog, BacklogLimit
from daemon.station.detecting.coverage import RunSearch
from daemon.station.detecting.frame_feed import FrameFeed
from daemon.station.detecting.pipelines import Pipelines
from daemon.station.detecting.shedding import Shedding
from daemon.storage.catalogue import Catalogue
from daemon.storage.run_end import read_run_end
from daemon.storage.salvage import DAMAGED
from daemon.storage.set_aside import things_set_aside
from meteord_client.messages import MalformedMessage, decode
from meteord_client.subscriber import Subscriber

if TYPE_CHECKING:
    from daemon.station.detecting.together.hub_link import HubLink

IDLE_S = 0.05
LAST_FRAMES_S = 0.25  # for frames that were on their way when the run ended
SILENCE_S = 3.0
TIDY_S = 4.0
MASK_PATIENCE_S = 5.0
RUN_END_PATIENCE_S = 2.0  # when both processes are told to stop at once, acquisition's last frames are still wanted
BACKLOG_PATIENCE_S = 2.0  # after a stop; what is left then waits for the next start


class SearchWork(NamedTuple):
    search: RunSearch
    pipelines: Pipelines
    recorded: RecordedRuns
    backlog: Backlog
    catalogue: Catalogue
    link: "HubLink | None" = None


class LiveSearch:
    def __init__(
        self,
        plan: StationPlan,
        subscriber: Subscriber,
        work: SearchWork,
        health: HealthReporter,
        manager: ServiceManager,
    ) -> None:
        self._plan, self._subscriber, self._search, self._backlog = plan, subscriber, work.search, work.backlog
        self._health, self._manager, self._pipelines = health, manager, work.pipelines
        self._format, self._catalogue = plan.format, work.catalogue
        self._feed = FrameFeed(
            work.search, work.recorded if plan.settings.recording.enabled else None, self._after_frame
        )
        self._shedding = Shedding(is_starting=True)
        self._newest: RunPosition | None = None
        self._recorder_reached: tuple[str | None, float] = (None, 0)
        self._malformed = self._frames_searched = 0
        self._is_leaving = False
        self._mask_due_since: float | None = None
        self._lag_s: float | None = None
        self._idle_s = self._idle_at = self._tidy_at = 0.0
        self._heard_at = self._checked_at = self._looked_at = self._frames_due_since = time.monotonic()
        self._link = work.link
        if self._link:
            self._link.searched_time = self._searched_time

    def _searched_time(self) -> float | None:
        """A camera that rests has nothing more to find up to the present. Any thread may ask."""
        if not (self._feed.is_streaming or self._plan.replay):
            return max(time.time() - self._silence_s, self._feed.last_time or 0)
        return self._feed.last_time

    @property
    def _period_s(self) -> float:
        return (self._format and self._format.period_s) or 0

    @property
    def _silence_s(self) -> float:
        return SILENCE_S + 2 * self._period_s

    def run(self, stop: StopRequest, camera_is_gone: threading.Event) -> None:
        self._report()
        leave_at = math.inf
        while not camera_is_gone.is_set() and time.monotonic() < leave_at:
            if not self._receive(IDLE_S):
                self._when_idle()
                if stop.requested() and not self._feed.is_streaming:
                    break
            self._check_if_due()
            self._take_up_mask()
            if stop.requested():
                leave_at = min(leave_at, time.monotonic() + RUN_END_PATIENCE_S)
        self._is_leaving = True
        self._manager.stopping()
        if camera_is_gone.is_set():
            self._finish_last_run()
        elif not self._plan.settings.recording.enabled or time.monotonic() - self._heard_at > RUN_END_PATIENCE_S / 2:
            self._feed.end_stream()  # otherwise the camera runs on, and the next process sees its meteors whole
        self._finish_backlog(stop)
        self._report("stopped")

    def _receive(self, timeout_s: float) -> bool:
        if (parts := self._subscriber.receive_in_place(0)) is None:
            began = time.monotonic()
            if not self._shedding.step:
                self._backlog.spare_time.set()
            parts = self._subscriber.receive_in_place(timeout_s)
            self._idle_s += time.monotonic() - began
        if parts is None:
            return False
        self._backlog.spare_time.clear()
        try:
            if parts[0] == b"health":
                self._follow_acquisition(record_of(Health, decode(parts)[1]))
            else:
                position, frame = decode_frame(parts)
                self._enter_run(self._fitting(position))
                self._newest, self._heard_at = position, time.monotonic()
                self._feed.take(position.run, position.index, frame)
        except MalformedMessage:
            self._malformed += 1  # if it stood for a frame, the gap is filled like any other
        return True

    def _enter_run(self, position: RunPosition) -> None:
        if position.run == self._feed.run or self._feed.has_left(position.run):
            return
        if self._feed.run:
            self._recorder_reached = self._feed.run, math.inf
            self._feed.end_stream()
            self._settle()
            self._shedding = Shedding(is_starting=True)
        format = format_of(position)
        if self._plan.follows_format and not (self._format and format.is_like(self._format)):
            self._format = format
            self._search.replace_pipeline(self._pipelines.new(format, live=True))
            self._health.describe(format)

    def _take_up_mask(self) -> None:
        """It waits a little for a moment in which no meteor flies."""
        if self._mask_due_since is None:
            return
        if self._search.has_open_alerts() and time.monotonic() < self._mask_due_since + MASK_PATIENCE_S:
            return
        assert self._format
        self._feed.step_back()
        self._search.replace_pipeline(self._pipelines.new(self._format, live=True))
        self._shedding, self._mask_due_since = Shedding(is_starting=True), None

    def _fitting(self, position: RunPosition) -> RunPosition:
        is_new_format = self._plan.follows_format and position.run != self._feed.run
        if not is_new_format and self._format and (position.width, position.height) != self._format.size:
            raise MalformedMessage("it is not of this camera's size")
        return position

    def _follow_acquisition(self, health: Health) -> None:
        if is_resting := health.state != "observe":
            self._frames_due_since = time.monotonic()
        if health.last_frame:
            last = self._fitting(health.last_frame)
            self._recorder_reached = last.run, last.index + 1 - health.frames_buffered
            if is_resting:
                self._end_stream_at(last)

    def _when_idle(self) -> None:
        self._idle_at = time.monotonic()  # only an empty socket shows silence: we may have been the slow one
        self._search.poll()
        last = read_run_end(self._plan.folder)
        if last and last.run == self._feed.run:
            while self._feed.next_index <= last.index and self._receive(LAST_FRAMES_S):
                pass
            self._recorder_reached = last.run, math.inf
            self._end_stream_at(last)
        if time.monotonic() - max(self._heard_at, self._looked_at) > self._silence_s:
            filled = self._feed.frames_filled
            self._feed.take_newest_recorded(self._plan.fixed_format)
            if self._feed.frames_filled == filled:
                self._feed.end_stream()
            self._looked_at = time.monotonic()

    def _end_stream_at(self, last: RunPosition) -> None:
        self._enter_run(last)
        self._newest = last
        self._feed.take(last.run, last.index, None)
        if last.run == self._feed.run:
            self._feed.end_stream()

    def _finish_last_run(self) -> None:
        while self._receive(LAST_FRAMES_S):
            pass
        self._feed.take_newest_recorded(self._plan.fixed_format)
        if (last := read_run_end(self._plan.folder)) and self._feed.run in (None, last.run):
            self._end_stream_at(last)
        self._feed.end_stream()
        self._recorder_reached = self._feed.run, math.inf

    def _finish_backlog(self, stop: StopRequest) -> None:
        self._settle()
        self._backlog.spare_time.set()
        leave_at = math.inf
        while not self._backlog.is_done and time.monotonic() < leave_at:
            time.sleep(0.01)
            self._check_if_due()
            if stop.requested():
                leave_at = min(leave_at, time.monotonic() + BACKLOG_PATIENCE_S)
        self._backlog.close()
        if waiting := self._backlog.frames_waiting:
            tell(f"{counted(waiting, 'recorded frame')} still to be searched. The next start in this folder does that.")

    def _after_frame(self) -> None:
        self._frames_due_since = time.monotonic()
        if newest := self._newest:
            # Frame times need not be the present: a replay keeps its own.
            frames_behind = max(0, newest.index + 1 - self._feed.next_index)
            self._lag_s = max(0, time.time() - newest.published_time) + frames_behind * self._period_s
        self._check_if_due()

    def _check_if_due(self) -> None:
        self._manager.progress(self._status_text())
        if not self._health.is_due():
            return
        if not self._backlog.is_alive:
            raise RuntimeError("the backlog's thread has ended")
        self._catalogue.require_in_place()
        now = time.monotonic()
        if not (self._feed.is_streaming and self._feed.run):
            self._shedding = Shedding(is_starting=True)
        elif self._plan.settings.station.shed_depth:
            self._shedding.check(self._lag_s or 0, self._idle_s / (now - self._checked_at))
        self._search.set_shedding(self._shedding.step)
        self._checked_at, self._idle_s = now, 0.0
        self._settle()
        self._plan.folder.keep_spare_room()
        if now > self._tidy_at:
            give_back_freed_memory()
            self._tidy_at = now + TIDY_S
        self._mask_due_since = (self._mask_due_since or now) if self._search.has_a_newer_mask() else None
        self._report()

    def _settle(self) -> None:
        """Hands the backlog all that the live search has left behind."""
        self._search.settle()
        if run := self._feed.run:
            first_unsettled = self._search.first_unsettled
            stop = self._feed.next_index if first_unsettled is None else first_unsettled
            recorder_run, recorder_stop = self._recorder_reached
            stop = int(min(stop, recorder_stop)) if recorder_run == run else stop
            self._backlog.extend_to(BacklogLimit(run, stop, is_moving=self._feed.is_streaming))

    def _status_text(self) -> str:
        doing = "searching" if self._feed.is_streaming and self._feed.run else "waiting for frames"
        shed = f", shedding depth (step {self._shedding.step})" if self._shedding.step else ""
        frames = self._feed.frames_received + self._feed.frames_filled
        return f"{doing}{shed}; {frames:,} frames so far, {self._backlog.frames_waiting:,} in the backlog"

    def _report(self, status: str | None = None) -> None:
        skipped = self._newest.skipped if self._newest else 0
        coverage, set_aside = self._search.coverage, self._search.coverage.frames_set_aside
        readings = self._search.readings()
        # A frame that a new mask has had searched again counts once, and the count never falls.
        self._frames_searched = max(self._frames_searched, readings.frames_searched - self._feed.frames_repeated)
        readings |= Health(
            frames_searched=self._frames_searched,
            frames_received=self._feed.frames_received,
            frames_filled=self._feed.frames_filled,
            frames_shed=self._search.frames_shed,
            frames_searched_late=self._backlog.frames_searched,
            frames_lost={"camera": skipped, "not_recorded": coverage.frames_lost}
            | ({"set_aside": set_aside} if set_aside else {}),
            things_set_aside=things_set_aside(self._plan.folder),
            backlog_frames=self._backlog.frames_waiting,
            malformed_messages=self._malformed,
            lag_s=self._lag_s,
        )
        if self._pipelines.misfit:
            readings = readings.changed(calibration_problem=self._pipelines.misfit)
        alarms = list(lasting_alarms(readings, self._health, self._backlog.failure))
        if self._link:
            readings, alarms = readings | self._link.readings(), alarms + self._link.alarms()
        if things_set_aside(self._plan.folder, DAMAGED):
            text = "the catalogue was damaged, removed or replaced, and events may be missing; see the folder set-aside"
            alarms.append(Alarm("catalogue_lost", text, critical=True))
        if not self._is_leaving and self._idle_at - self._frames_due_since > self._silence_s:
            alarms.append(Alarm("no_frames", "no frames arrive", critical=True))
        elif not self._is_leaving and self._feed.is_streaming:
            alarms += observing_alarms(readings)
        self._health.send(readings, alarms, status)
