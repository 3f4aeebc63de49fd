"""The acquisition process: from the camera to the recordings and the frames socket. It waits for no reader."""

import gc
import time
import uuid
from contextlib import ExitStack, closing

from acquisition import Camera, CameraError, EndOfStream, Frame, Recorder, ReplayCamera, VidError
from daemon.errors import UserError, tell
from daemon.lines import counted
from daemon.messaging.frames import DETECTION_LISTENS, RunPosition, publish_frame
from daemon.messaging.sockets import Publisher
from daemon.station.health import HealthReporter
from daemon.station.plan import Plan
from daemon.station.run_end import write_run_end
from daemon.stopping import StopRequest

READ_TIMEOUT_S = 0.1
SILENCE_S = 3.0
QUEUE_BYTES = 64 << 20  # for each subscriber that falls behind: 4 s of the paper's camera


def run_acquisition(plan: Plan, stop: StopRequest) -> None:
    acquisition = None
    try:
        with ExitStack() as stack:
            queue_frames = min(1000, max(4, QUEUE_BYTES // (2 * plan.width * plan.height)))
            publisher = stack.enter_context(closing(Publisher(plan.settings.station.frames_endpoint, queue_frames)))
            camera = stack.enter_context(closing(_open_camera(plan)))
            recorder = stack.enter_context(
                Recorder(plan.folder.recordings, plan.camera, plan.settings.recording, camera.width, camera.height)
            )
            acquisition = Acquisition(plan, camera, recorder, publisher)
            acquisition.run(stop)
    except (CameraError, VidError) as error:
        raise UserError(str(error)) from error
    finally:
        # Only now has every frame reached the disk and left the socket.
        if acquisition and acquisition.position:
            write_run_end(plan.folder, acquisition.position)


def _open_camera(plan: Plan) -> Camera:
    if plan.replay:
        return ReplayCamera(plan.replay)
    from sim_camera import SimulatedCamera  # it brings numba, which a replay can do without

    return SimulatedCamera(plan.settings.simulation, truth_path=plan.settings.station.truth_file)


class Acquisition:
    def __init__(self, plan: Plan, camera: Camera, recorder: Recorder, publisher: Publisher) -> None:
        self._plan = plan
        self._camera = camera
        self._recorder = recorder
        self._publisher = publisher
        self._health = HealthReporter("acquisition", publisher, plan.camera, plan.folder)
        self._run = uuid.uuid4().hex
        self._first_frame_at: float | None = None
        self._last_frame_at = time.monotonic()
        self.position: RunPosition | None = None

    def run(self, stop: StopRequest) -> None:
        while not stop.requested() and DETECTION_LISTENS.encode() not in self._publisher.new_subscriptions():
            if self._health.is_due():
                self._report("starting")
            time.sleep(0.02)
        if stop.requested():
            return
        gc.freeze()  # a full collection over all that was imported takes longer than a frame
        self._camera.start()
        self._last_frame_at = time.monotonic()
        while not stop.requested() and not self._time_is_up():
            try:
                frame = self._camera.read(READ_TIMEOUT_S)
            except EndOfStream:
                break
            if frame:
                self._pass_on(frame)
            if self._health.is_due():
                self._publisher.new_subscriptions()
                self._report()
        self._recorder.close()
        self._report("stopped")
        if isinstance(self._camera, ReplayCamera) and self._camera.damaged_frames:
            tell(f"{self._plan.replay}: skipped {counted(self._camera.damaged_frames, 'damaged frame')}.")

    def _time_is_up(self) -> bool:
        if self._plan.duration_s is None or self._first_frame_at is None:
            return False
        return time.monotonic() - self._first_frame_at >= self._plan.duration_s

    def _pass_on(self, frame: Frame) -> None:
        self._recorder.submit(frame)
        last = self.position
        self.position = RunPosition(
            run=self._run,
            first_time=last.first_time if last else float(frame.time),
            index=last.index + 1 if last else 0,
            skipped=last.skipped + max(0, int(frame.seq) - last.seq - 1) if last else 0,
            seq=int(frame.seq),
            time=float(frame.time),
            width=self._camera.width,
            height=self._camera.height,
            published_time=time.time(),
        )
        publish_frame(self._publisher, self.position, frame)
        self._last_frame_at = time.monotonic()
        self._first_frame_at = self._first_frame_at or self._last_frame_at

    def _report(self, status: str | None = None) -> None:
        recorder = self._recorder.readings()
        overwritten = self._camera.overwritten_frames
        damaged = self._camera.damaged_frames if isinstance(self._camera, ReplayCamera) else 0
        missing = max(0, (self.position.skipped if self.position else 0) - overwritten - damaged)
        readings = {
            "frames_received": self.position.index + 1 if self.position else 0,
            "frames_lost": {"overwritten": overwritten, "damaged": damaged, "never_delivered": missing},
            "frames_recorded": recorder["frames_written"],
            "frames_buffered": recorder["frames_buffered"],
            "frames_not_recorded": {
                "buffer_full": recorder["lost_buffer_full"],
                "disk_full": recorder["lost_disk_full"],
                "write_error": recorder["lost_write_error"],
            },
            "recordings_deleted": recorder["files_deleted"],
        }
        problems = [recorder["error"]] if recorder["error"] else []
        if self._health.rose_lately("overwritten", overwritten):
            problems.append("the camera overwrote frames before they were read; the computer is too busy")
        if self._health.rose_lately("buffer_full", recorder["lost_buffer_full"]):
            problems.append("the disk is too slow, and frames went unrecorded")
        if not status and time.monotonic() - self._last_frame_at > SILENCE_S + self._camera.frame_period_s:
            problems.append("the camera delivers no frames")
        self._health.send(readings, problems, status)
