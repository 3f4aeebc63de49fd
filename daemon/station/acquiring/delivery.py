"""Hands a camera's frames to the recorder and the socket, and tells how acquisition is."""

import time
from collections.abc import Iterator
from contextlib import suppress

from acquisition import Frame, Recorder
from acquisition.camera import FrameFormat
from acquisition.containers import SegmentContainer, VidContainer
from acquisition.ledger import LOSS_CAUSES
from acquisition.recorder import NOTHING_RECORDED
from daemon.base.wording import counted
from daemon.messaging.frames import publish_frame
from daemon.monitoring.headlines import activity_in_words
from daemon.records import Alarm, Health, RunPosition
from daemon.station.acquiring.restart_gap import RestartGap
from daemon.station.acquiring.source import SourceState
from daemon.station.common.health_reporter import HealthReporter
from daemon.station.common.plan import StationPlan
from daemon.station.common.service_manager import ServiceManager
from daemon.storage.run_end import write_run_end


class Delivery:
    """A run has frames of one format. A stream begins a new one with each connection, and each change of rate."""

    def __init__(self, plan: StationPlan, health: HealthReporter, gap: RestartGap, manager: ServiceManager) -> None:
        self.health, self.gap = health, gap
        self.position: RunPosition | None = None
        self._plan, self._manager = plan, manager
        self._recorder: Recorder | None = None
        self._format: FrameFormat | None = None  # of the run, while it lasts
        self._frames = 0
        self._first_frame_at: float | None = None
        self._first_time: float | None = None

    def begin_run(self, format: FrameFormat, is_coded: bool = False) -> None:
        self.end_run()
        plan, settings = self._plan, self._plan.settings.recording
        container = SegmentContainer(settings.buffer_mb) if is_coded else VidContainer(format, settings.buffer_mb)
        if self._recorder:
            self._recorder.begin_run(*format.size, container)
        else:
            folder = plan.folder.recordings
            self._recorder = Recorder(folder, plan.camera, settings, *format.size, plan.neighbours, container)
        self._format = format
        self.health.describe(format)

    def end_run(self) -> None:
        """Returns when every frame has reached the disk."""
        if self._recorder and self._format:
            self._recorder.end_run()
            self._format = None
            if self.position:
                with suppress(OSError):  # detection then finds the end in the recordings
                    write_run_end(self._plan.folder, self.position)

    def close(self) -> None:
        self.end_run()
        if self._recorder:
            self._recorder.close()

    def has_run_for(self, duration_s: float | None) -> bool:
        first_at = self._first_frame_at
        return duration_s is not None and first_at is not None and time.monotonic() - first_at >= duration_s

    def pass_on(self, frame: Frame, skipped: int) -> None:
        format = self._format
        assert self._recorder and format
        self._recorder.submit(frame)
        self._first_time = self._first_time or float(frame.time)  # before health, in its thread, can tell of the frame
        last = self.position if self.position and self.position.run == self._recorder.run else None
        own = {"frame_period_s": format.period_s, "top_counts": format.top_counts} if self._plan.follows_format else {}
        own |= {"time_error_s": frame.time_error_s}
        self.position = RunPosition(
            run=self._recorder.run,
            first_time=last.first_time if last else float(frame.time),
            index=last.index + 1 if last else 0,
            skipped=skipped,
            seq=int(frame.seq),
            time=float(frame.time),
            width=format.width,
            height=format.height,
            published_time=time.time(),
            clock=frame.clock,
        ).changed(**{name: value for name, value in own.items() if value is not None})
        publish_frame(self.health.publisher, self.position, frame)
        self._frames += 1
        self._first_frame_at = self._first_frame_at or time.monotonic()

    def report(self, source: SourceState, lost: dict[str, int], status: str | None = None) -> None:
        camera, alarms, is_alive = source
        if status != "starting":
            self.health.publisher.new_subscriptions()  # or they pile up
        recorder, last = self._recorder.readings() if self._recorder else NOTHING_RECORDED, self.position
        # A gap goes on through a call that hangs, and through the next start.
        if status == "stopped" or (is_alive and (last or camera.state == "observe")):
            self.gap.note_observing(camera.state == "observe" and status != "stopped")
        counts = Health(
            state_reason="",
            clock=last.clock if last else "unknown",
            last_frame=last,
            last_frame_time=last.time if last else None,
            frames_received=self._frames,
            frames_lost=dict.fromkeys(LOSS_CAUSES, 0) | lost,
            frames_missed_in_restarts=self.gap.frames_before(self._first_time) if self._first_time else 0,
            frames_recorded=recorder["frames_written"],
            frames_buffered=recorder["frames_buffered"],
            frames_not_recorded={
                "buffer_full": recorder["lost_buffer_full"],
                "disk_full": recorder["lost_disk_full"],
                "write_error": recorder["lost_write_error"],
            },
            recordings_deleted=recorder["files_deleted"],
            frames_deleted_unsearched=recorder["frames_deleted_unsearched"],
            frames_deleted_shed=recorder["frames_deleted_shed"],
        )
        readings = counts | camera
        self.health.send(readings, [*alarms, *self._loss_alarms(readings, recorder["error"])], status)
        if is_alive:
            self._manager.progress(f"{activity_in_words(readings)}; {counted(readings.frames_received, 'frame')}")

    def _loss_alarms(self, readings: Health, recorder_error: str | None) -> Iterator[Alarm]:
        rose, lost = self.health.rose_lately, readings.frames_lost
        if recorder_error:
            yield Alarm("recording_failed", recorder_error, critical=True)
        if rose("overwritten", lost["overwritten"]):
            text = "the camera overwrote frames before they were read; the computer is too busy"
            yield Alarm("frames_overwritten", text, critical=True)
        if (self._plan.settings.keeps_the_night or self._plan.follows_format) and rose(
            "link", lost["never_delivered"] + lost["repeated"]
        ):
            yield Alarm("frames_dropped", "the camera dropped or repeated frames; check its cable", critical=True)
        if self._plan.follows_format and rose("damaged", lost["damaged"]):
            yield Alarm("frames_damaged", "the stream's pictures arrive damaged; check the network", critical=True)
        if rose("buffer_full", readings.frames_not_recorded["buffer_full"]):
            yield Alarm("disk_slow", "the disk is too slow, and frames went unrecorded", critical=True)
        if rose("deleted_unsearched", readings.frames_deleted_unsearched):
            yield Alarm("deleted_unsearched", "recordings were deleted before they were searched", critical=True)
        if rose("deleted_shed", readings.frames_deleted_shed):
            yield Alarm("deleted_shed", "recordings were deleted that had been searched only at reduced depth")
