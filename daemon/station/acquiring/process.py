"""The acquisition process: from the camera to the recordings and the frames socket. It waits for no reader."""

import gc
import time
from contextlib import ExitStack, closing

from acquisition import Camera, CameraError, EndOfStream, ReplayCamera, VidError
from acquisition.camera import FrameFormat
from daemon.base.stopping import StopRequest
from daemon.base.wording import counted
from daemon.errors import UserError, tell
from daemon.messaging.frames import DETECTION_LISTENS
from daemon.messaging.sockets import Publisher
from daemon.records import Alarm, Health
from daemon.station.acquiring.delivery import Delivery
from daemon.station.acquiring.restart_gap import RestartGap
from daemon.station.common.health_reporter import HealthReporter
from daemon.station.common.plan import StationPlan
from daemon.station.common.service_manager import ServiceManager

READ_TIMEOUT_S = 0.1
SILENCE_S = 3.0
_VIDEO_FRAME_BYTES = 2 * 1280 * 720
QUEUE_BYTES = 64 << 20  # for each subscriber that falls behind: 4 s of the paper's camera


def run_acquisition(plan: StationPlan, stop: StopRequest, manager: ServiceManager) -> None:
    """The manager gets a line of status about once a second, while frames flow or the wait is a healthy one."""
    settings, gap = plan.settings, RestartGap(plan)
    frame_bytes = _VIDEO_FRAME_BYTES if plan.follows_format else 2 * plan.width * plan.height
    try:
        with ExitStack() as stack:
            queue_frames = min(1000, max(4, QUEUE_BYTES // frame_bytes))
            publisher = Publisher(settings.station.frames_endpoint, queue_frames, security=settings.security)
            stack.enter_context(closing(publisher))
            health = stack.enter_context(closing(HealthReporter("acquisition", publisher, plan)))
            delivery = Delivery(plan, health, gap, manager)
            stack.callback(delivery.end_run)
            acquisition = Acquisition(plan, stop, delivery)
            if plan.follows_format:
                acquisition.follow_connections()
                return
            delivery.begin_run(FrameFormat(plan.width, plan.height))
            if settings.keeps_the_night and not plan.replay:
                acquisition.keep_the_night()
            else:
                acquisition.observe_at_once(stack.enter_context(closing(_open_camera(plan))))
    except (CameraError, VidError) as error:
        raise UserError(str(error)) from error


def _open_camera(plan: StationPlan) -> Camera:
    if plan.replay:
        return ReplayCamera(plan.replay)
    from sim_camera import SimulatedCamera  # it brings numba, which a replay can do without

    return SimulatedCamera(plan.settings.simulation, truth_path=plan.settings.station.truth_file)


class Acquisition:
    def __init__(self, plan: StationPlan, stop: StopRequest, delivery: Delivery) -> None:
        self._plan, self._stop, self._delivery, self._health = plan, stop, delivery, delivery.health

    def follow_connections(self) -> None:
        from daemon.station.acquiring.connections import Connections

        if self._wait_for_detection():
            with closing(Connections(self._plan, self._delivery)) as connections:
                gc.freeze()
                while self._goes_on():
                    connections.step(READ_TIMEOUT_S)

    def observe_at_once(self, camera: Camera) -> None:
        """For a replay or the plain simulator: no schedule, cooling, dark or conditions signal."""
        if not self._wait_for_detection():
            return
        gc.freeze()  # a full collection over all that was imported takes longer than a frame
        self._delivery.gap.note_observing(True)
        camera.start()
        self._delivery.last_frame_at = time.monotonic()
        while self._goes_on():
            try:
                frame = camera.read(READ_TIMEOUT_S)
            except EndOfStream:
                break
            if frame:
                last = self._delivery.position
                self._delivery.pass_on(frame, last.skipped + max(0, int(frame.seq) - last.seq - 1) if last else 0)
            if self._health.is_due():
                is_silent = time.monotonic() - self._delivery.last_frame_at > SILENCE_S + camera.frame_period_s
                alarms = [Alarm("camera_silent", "the camera delivers no frames", critical=True)] * is_silent
                self._delivery.report(Health(state="observe"), self._losses_of(camera), alarms, is_alive=not is_silent)
        self._delivery.end_run()
        self._delivery.report(Health(state="observe"), self._losses_of(camera), status="stopped", is_alive=False)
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
            thread = NightThread(
                self._plan, assembly, lambda frame: self._delivery.pass_on(frame, sum(lost().values()))
            )
            with closing(thread):
                night, told = NightHealth(thread, self._plan.settings), None
                while thread.watch() and self._goes_on():
                    # A change of state is told at once: a fault must be known within seconds.
                    if told != (state := (thread.night.state, thread.is_stuck)) or self._health.is_due():
                        told = state
                        self._delivery.report(night.readings(), lost(), night.alarms(), is_alive=not thread.is_stuck)
            last_readings = night.readings() | Health(
                state="safe", state_reason="the station has stopped", waits_for=None
            )
        self._delivery.end_run()
        self._delivery.report(last_readings, lost(), status="stopped", is_alive=False)

    def _wait_for_detection(self) -> bool:
        """Returns False if a stop comes first."""
        while self._plan.waits_for_detection and not self._stop.requested():
            if DETECTION_LISTENS.encode() in self._health.publisher.new_subscriptions():
                break
            if self._health.is_due():
                self._delivery.report(Health(state="wait", state_reason="detection is starting"), {}, status="starting")
            time.sleep(0.02)
        return not self._stop.requested()

    def _goes_on(self) -> bool:
        duration_s, first_at = self._plan.duration_s, self._delivery.first_frame_at
        time_is_up = duration_s is not None and first_at is not None and time.monotonic() - first_at >= duration_s
        return not time_is_up and not self._stop.requested()

    def _losses_of(self, camera: Camera) -> dict[str, int]:
        overwritten = camera.overwritten_frames
        damaged = camera.damaged_frames if isinstance(camera, ReplayCamera) else 0
        missing = max(0, (self._delivery.position.skipped if self._delivery.position else 0) - overwritten - damaged)
        return {"overwritten": overwritten, "damaged": damaged, "never_delivered": missing}
