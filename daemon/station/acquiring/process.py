"""The acquisition process: from the camera to the recordings and the frames socket. It waits for no reader."""

import gc
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, suppress

from acquisition import Camera, CameraError, EndOfStream, Frame, Recorder, ReplayCamera, VidError
from acquisition.night.timekeeping import LOSS_CAUSES
from daemon.base.stopping import StopRequest
from daemon.base.wording import counted
from daemon.errors import UserError, tell
from daemon.messaging.frames import DETECTION_LISTENS, publish_frame
from daemon.messaging.sockets import Publisher
from daemon.monitoring.headlines import activity_in_words
from daemon.records import Alarm, Health, RunPosition
from daemon.station.acquiring.restart_gap import RestartGap
from daemon.station.common.health_reporter import HealthReporter
from daemon.station.common.plan import StationPlan
from daemon.station.common.service_manager import ServiceManager
from daemon.storage.run_end import write_run_end

READ_TIMEOUT_S = 0.1
SILENCE_S = 3.0
QUEUE_BYTES = 64 << 20  # for each subscriber that falls behind: 4 s of the paper's camera


def run_acquisition(plan: StationPlan, stop: StopRequest, manager: ServiceManager) -> None:
    """The manager gets a line of status about once a second, while frames flow or the wait is a healthy one."""
    acquisition, settings, gap = None, plan.settings, RestartGap(plan)
    try:
        with ExitStack() as stack:
            queue_frames = min(1000, max(4, QUEUE_BYTES // (2 * plan.width * plan.height)))
            publisher = Publisher(settings.station.frames_endpoint, queue_frames, security=settings.security)
            stack.enter_context(closing(publisher))
            health = stack.enter_context(closing(HealthReporter("acquisition", publisher, plan)))
            recorder = stack.enter_context(
                Recorder(
                    plan.folder.recordings, plan.camera, settings.recording, plan.width, plan.height, plan.neighbours
                )
            )
            acquisition = Acquisition(plan, stop, recorder, health, gap, manager)
            if settings.keeps_the_night and not plan.replay:
                acquisition.keep_the_night()
            else:
                acquisition.observe_at_once(stack.enter_context(closing(_open_camera(plan))))
    except (CameraError, VidError) as error:
        raise UserError(str(error)) from error
    finally:
        # Only now has every frame reached the disk and left the socket.
        if acquisition and acquisition.position:
            with suppress(OSError):  # detection then finds the end in the recordings
                write_run_end(plan.folder, acquisition.position)


def _open_camera(plan: StationPlan) -> Camera:
    if plan.replay:
        return ReplayCamera(plan.replay)
    from sim_camera import SimulatedCamera  # it brings numba, which a replay can do without

    return SimulatedCamera(plan.settings.simulation, truth_path=plan.settings.station.truth_file)


class Acquisition:
    def __init__(
        self,
        plan: StationPlan,
        stop: StopRequest,
        recorder: Recorder,
        health: HealthReporter,
        gap: RestartGap,
        manager: ServiceManager,
    ) -> None:
        self._plan, self._stop, self._gap = plan, stop, gap
        self._recorder, self._publisher, self._health, self._manager = recorder, health.publisher, health, manager
        self._first_frame_at: float | None = None
        self._last_frame_at = time.monotonic()
        self.position: RunPosition | None = None

    def observe_at_once(self, camera: Camera) -> None:
        """For a replay or the plain simulator: no schedule, cooling, dark or conditions signal."""
        if not self._wait_for_detection():
            return
        gc.freeze()  # a full collection over all that was imported takes longer than a frame
        self._gap.note_observing(True)
        camera.start()
        self._last_frame_at = time.monotonic()
        while self._goes_on():
            try:
                frame = camera.read(READ_TIMEOUT_S)
            except EndOfStream:
                break
            if frame:
                last = self.position
                self._pass_on(frame, last.skipped + max(0, int(frame.seq) - last.seq - 1) if last else 0)
            if self._health.is_due():
                is_silent = time.monotonic() - self._last_frame_at > SILENCE_S + camera.frame_period_s
                alarms = [Alarm("camera_silent", "the camera delivers no frames", critical=True)] * is_silent
                self._report(Health(state="observe"), self._losses_of(camera), alarms, is_alive=not is_silent)
        self._recorder.close()
        self._report(Health(state="observe"), self._losses_of(camera), status="stopped", is_alive=False)
        if isinstance(camera, ReplayCamera) and camera.damaged_frames:
            tell(f"{self._plan.replay}: skipped {counted(camera.damaged_frames, 'damaged frame')}.")

    def keep_the_night(self) -> None:
        # These bring the serial and calibration libraries, which the demonstration need not wait for.
        from daemon.station.acquiring.assembly import assembled
        from daemon.station.acquiring.night_health import NightHealth
        from daemon.station.acquiring.night_thread import NightThread

        # A real camera waits for nobody: a killed process may have left its shutter open.
        if self._plan.settings.camera.driver != "nuvu" and not self._wait_for_detection():
            return
        with assembled(self._plan.settings, self._plan.folder) as assembly:
            gc.freeze()
            lost = assembly.equipment.timekeeper.lost
            thread = NightThread(self._plan, assembly, lambda frame: self._pass_on(frame, sum(lost().values())))
            with closing(thread):
                night, told = NightHealth(thread, self._plan.settings), None
                while thread.watch() and self._goes_on():
                    # A change of state is told at once: a fault must be known within seconds.
                    if told != (state := (thread.night.state, thread.is_stuck)) or self._health.is_due():
                        told = state
                        self._report(night.readings(), lost(), night.alarms(), is_alive=not thread.is_stuck)
            last_readings = night.readings() | Health(
                state="safe", state_reason="the station has stopped", waits_for=None
            )
        self._recorder.close()
        self._report(last_readings, lost(), status="stopped", is_alive=False)

    def _wait_for_detection(self) -> bool:
        """Returns False if a stop comes first."""
        while self._plan.waits_for_detection and not self._stop.requested():
            if DETECTION_LISTENS.encode() in self._publisher.new_subscriptions():
                break
            if self._health.is_due():
                self._report(Health(state="wait", state_reason="detection is starting"), {}, status="starting")
            time.sleep(0.02)
        return not self._stop.requested()

    def _goes_on(self) -> bool:
        duration_s, first_at = self._plan.duration_s, self._first_frame_at
        time_is_up = duration_s is not None and first_at is not None and time.monotonic() - first_at >= duration_s
        return not time_is_up and not self._stop.requested()

    def _pass_on(self, frame: Frame, skipped: int) -> None:
        self._recorder.submit(frame)
        last = self.position
        self.position = RunPosition(
            run=self._recorder.run,
            first_time=last.first_time if last else float(frame.time),
            index=last.index + 1 if last else 0,
            skipped=skipped,
            seq=int(frame.seq),
            time=float(frame.time),
            width=self._plan.width,
            height=self._plan.height,
            published_time=time.time(),
            clock=frame.clock,
        )
        publish_frame(self._publisher, self.position, frame)
        self._last_frame_at = time.monotonic()
        self._first_frame_at = self._first_frame_at or self._last_frame_at

    def _losses_of(self, camera: Camera) -> dict[str, int]:
        overwritten = camera.overwritten_frames
        damaged = camera.damaged_frames if isinstance(camera, ReplayCamera) else 0
        missing = max(0, (self.position.skipped if self.position else 0) - overwritten - damaged)
        return {"overwritten": overwritten, "damaged": damaged, "never_delivered": missing}

    def _report(
        self,
        camera: Health,
        lost: dict[str, int],
        alarms: Iterable[Alarm] = (),
        status: str | None = None,
        is_alive: bool = True,
    ) -> None:
        if status != "starting":
            self._publisher.new_subscriptions()  # or they pile up
        recorder, last = self._recorder.readings(), self.position
        # A gap goes on through a call that hangs, and through the next start.
        if status == "stopped" or (is_alive and (last or camera.state == "observe")):
            self._gap.note_observing(camera.state == "observe" and status != "stopped")
        counts = Health(
            state_reason="",
            clock=last.clock if last else "unknown",
            last_frame=last,
            last_frame_time=last.time if last else None,
            frames_received=last.index + 1 if last else 0,
            frames_lost=dict.fromkeys([*LOSS_CAUSES, "damaged"], 0) | lost,
            frames_missed_in_restarts=self._gap.frames_before(last.first_time) if last else 0,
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
        self._health.send(readings, [*alarms, *self._loss_alarms(readings, recorder["error"])], status)
        if is_alive:
            self._manager.progress(f"{activity_in_words(readings)}; {counted(readings.frames_received, 'frame')}")

    def _loss_alarms(self, readings: Health, recorder_error: str | None) -> Iterator[Alarm]:
        rose, lost = self._health.rose_lately, readings.frames_lost
        if recorder_error:
            yield Alarm("recording_failed", recorder_error, critical=True)
        if rose("overwritten", lost["overwritten"]):
            text = "the camera overwrote frames before they were read; the computer is too busy"
            yield Alarm("frames_overwritten", text, critical=True)
        if self._plan.settings.keeps_the_night and rose("link", lost["never_delivered"] + lost["repeated"]):
            yield Alarm("frames_dropped", "the camera dropped or repeated frames; check its cable", critical=True)
        if rose("buffer_full", readings.frames_not_recorded["buffer_full"]):
            yield Alarm("disk_slow", "the disk is too slow, and frames went unrecorded", critical=True)
        if rose("deleted_unsearched", readings.frames_deleted_unsearched):
            yield Alarm("deleted_unsearched", "recordings were deleted before they were searched", critical=True)
        if rose("deleted_shed", readings.frames_deleted_shed):
            yield Alarm("deleted_shed", "recordings were deleted that had been searched only at reduced depth")
