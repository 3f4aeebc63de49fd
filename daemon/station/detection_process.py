"""The detection process: from the frames socket to the catalogue, the snippets and the events socket."""

import gc
import math
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from dataclasses import asdict
from functools import partial

from detect.detector import compile_kernels

from acquisition import Frame, read_recorded
from daemon.messaging.frames import DETECTION_LISTENS, RunPosition, decode_frame
from daemon.messaging.messages import Body, MalformedMessage
from daemon.messaging.sockets import Publisher, Subscriber
from daemon.pipeline.pipeline import Pipeline
from daemon.station.frame_feed import Bookmark, FrameFeed
from daemon.station.health import HealthReporter
from daemon.station.plan import Plan
from daemon.station.run_end import read_run_end
from daemon.stopping import StopRequest
from daemon.storage.catalogue import Catalogue

IDLE_S = 0.05
LAST_FRAMES_S = 0.25  # for frames that were on their way when the run ended
RUN_END_PATIENCE_S = 2.0  # when both processes are told to stop at once, acquisition's last frames are still wanted
RECONNECT_S = 0.5  # subscribers retry every 0.1 to 0.2 s
SILENCE_S = 3.0
MAX_LAG_S = 2.0
QUEUE_FRAMES = 32


def run_detection(plan: Plan, stop: StopRequest) -> None:
    station = plan.settings.station
    with ExitStack() as stack:
        publisher = stack.enter_context(closing(Publisher(station.events_endpoint)))
        health = HealthReporter("detection", publisher, plan.camera, plan.folder)
        _compile(health)
        catalogue = stack.enter_context(closing(Catalogue(plan.folder)))
        recorded = partial(read_recorded, plan.folder.recordings, plan.camera)
        size = plan.width, plan.height
        pipeline = Pipeline(catalogue, plan.camera, plan.settings, size, publisher.publish, recorded, live=True)
        stack.callback(pipeline.close)
        saved = catalogue.bookmark(str(plan.camera))
        feed = FrameFeed(recorded if plan.settings.recording.enabled else None, Bookmark(**saved) if saved else None)
        gc.freeze()  # a full collection over all that was imported takes longer than a frame
        subscriber = Subscriber(station.frames_endpoint, ["frame", DETECTION_LISTENS], QUEUE_FRAMES)
        stack.callback(subscriber.close)
        Detection(plan, subscriber, feed, pipeline, catalogue, health).run(stop)


def _compile(health: HealthReporter) -> None:
    """Also gives subscribers the time to connect, before what an earlier process left open is announced."""
    connected_at = time.monotonic() + RECONNECT_S
    with ThreadPoolExecutor(1) as pool:
        compiling = pool.submit(compile_kernels)
        while wait([compiling], IDLE_S).not_done:
            if health.is_due():
                health.send({}, status="starting")
        compiling.result()
    time.sleep(max(0, connected_at - time.monotonic()))


class Detection:
    def __init__(
        self,
        plan: Plan,
        subscriber: Subscriber,
        feed: FrameFeed,
        pipeline: Pipeline,
        catalogue: Catalogue,
        health: HealthReporter,
    ) -> None:
        self._plan = plan
        self._subscriber = subscriber
        self._feed = feed
        self._pipeline = pipeline
        self._catalogue = catalogue
        self._health = health
        self._ended_run: str | None = None
        self._malformed = 0
        self._lag_s: float | None = None
        self._last_frame_at = time.monotonic()

    def run(self, stop: StopRequest) -> None:
        self._report()
        leave_at = math.inf
        while True:
            if not self._receive(IDLE_S):
                self._pipeline.poll()
                self._report_if_due()
                if self._finish_run_if_ended() and stop.requested():
                    break
            if stop.requested():
                leave_at = min(leave_at, time.monotonic() + RUN_END_PATIENCE_S)
                if time.monotonic() > leave_at:
                    if not self._finish_run_if_ended():
                        self._pipeline.end_stream()
                    break
        self._report("stopped")

    def _receive(self, timeout_s: float) -> bool:
        parts = self._subscriber.receive(timeout_s)
        if parts is None:
            return False
        try:
            position, frame = decode_frame(parts)
            if not self._fits(position):
                raise MalformedMessage("it is not of this camera's size")
        except MalformedMessage:
            self._malformed += 1  # if it stood for a frame, the gap is filled like any other
            self._report_if_due()
        else:
            self._search_up_to(position, frame)
        return True

    def _fits(self, position: RunPosition) -> bool:
        return (position.width, position.height) == (self._plan.width, self._plan.height)

    def _search_up_to(self, position: RunPosition, frame: Frame | None) -> None:
        if self._feed.at and self._feed.at.run not in (position.run, self._ended_run):
            self._pipeline.end_stream()
        for next_frame in self._feed.frames_up_to(position, frame):
            if next_frame:
                self._pipeline.push(next_frame)
                self._last_frame_at = time.monotonic()
                # Frame times need not be the present: a replay keeps its own.
                self._lag_s = max(0, time.time() - position.published_time + position.time - next_frame.time)
            else:
                self._pipeline.poll()
            self._report_if_due()

    def _finish_run_if_ended(self) -> bool:
        """Whether acquisition has ended. If so, all its frames have been searched on return."""
        last = read_run_end(self._plan.folder)
        if last is None or not self._fits(last):
            return False
        if last.run != self._ended_run:
            while not self._has_reached(last) and self._receive(LAST_FRAMES_S):
                pass
            self._search_up_to(last, None)
            self._pipeline.end_stream()
            self._save(self._feed.at)
            self._ended_run = last.run
        return True

    def _has_reached(self, position: RunPosition) -> bool:
        at = self._feed.at
        return at is not None and (at.run, at.index) == (position.run, position.index)

    def _save(self, bookmark: Bookmark | None) -> None:
        if bookmark:
            self._catalogue.save_bookmark(str(self._plan.camera), asdict(bookmark))

    def _report_if_due(self) -> None:
        if self._health.is_due():
            if (settled_time := self._pipeline.settle()) is not None and not self._run_has_ended():
                self._save(self._feed.safe_bookmark(settled_time))
            self._report()

    def _run_has_ended(self) -> bool:
        return self._feed.at is not None and self._feed.at.run == self._ended_run

    def _report(self, status: str | None = None) -> None:
        at = self._feed.at or Bookmark("", -1, 0)
        readings: Body = self._pipeline.readings() | {
            "frames_received": at.received,
            "frames_filled": at.filled,
            "frames_lost": {"camera": at.lost_in_camera, "not_recorded": at.lost_unrecorded},
            "malformed_messages": self._malformed,
            "lag_s": self._lag_s,
        }
        problems = []
        if self._health.rose_lately("not_recorded", at.lost_unrecorded):
            problems.append("frames went unsearched: they were missed on the socket, and are not in the recordings")
        if self._health.rose_lately("snippets_failed", readings["snippets_failed"]):
            problems.append("snippets cannot be written")
        if not status and time.monotonic() - self._last_frame_at > SILENCE_S + self._plan.frame_period_s:
            problems.append("no frames arrive")
        elif not status and (self._lag_s or 0) > MAX_LAG_S:
            problems.append(f"the search is more than {MAX_LAG_S:g} s behind the camera")
        self._health.send(readings, problems, status)
