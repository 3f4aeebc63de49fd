"""A `Camera` as a source: a stream, a plug-in, a replay or the plain simulator.

The first two are kept connected while the sky and the conditions allow observing. The others run once, and at once.
"""

import time
from contextlib import ExitStack, closing, suppress
from functools import partial

from acquisition import Camera, CameraError, EndOfStream, Frame, ReplayCamera
from acquisition.camera import FrameFormat, LoginRefused
from acquisition.coded import CodedFrame
from acquisition.ledger import Ledger
from acquisition.night.permission import Permission, Refusal
from acquisition.plug_ins import open_plug_in
from daemon.base.wording import counted
from daemon.config.camera import CameraSettings
from daemon.config.source import describe_source, max_illuminance_lux
from daemon.errors import described, tell
from daemon.records import Alarm, Health
from daemon.station.acquiring.delivery import Delivery
from daemon.station.acquiring.sky_watch import SkyWatch
from daemon.station.acquiring.source import SourceState
from daemon.station.acquiring.viewfinder import Viewfinder
from daemon.station.common.plan import StationPlan

READ_TIMEOUT_S = 0.1
RETRY_S = 0.5
LOGIN_RETRY_S = (300, 900, 1800)  # cameras lock an address out after five failures or so; the last pause repeats
_LATE_S = 15.0  # a new connection's first frames may be this old
_OPENING_S = 120.0  # more than a stream takes to give up by itself
_KNOWN_LOSSES = ("overwritten", "damaged")


def open_connection(settings: CameraSettings) -> Camera:
    if not settings.source:
        return open_plug_in(settings.driver, settings.options)
    from acquisition.streams.camera import StreamCamera

    return StreamCamera(settings)


def failure_in_words(error: Exception) -> str:
    """A plug-in may raise anything."""
    if isinstance(error, EndOfStream):
        return "it has ended"
    return str(error) if isinstance(error, CameraError) else described(error)


class CameraSource:
    def __init__(self, plan: StationPlan, delivery: Delivery, stack: ExitStack) -> None:
        self.ledger = Ledger(time.time, _LATE_S)
        self._plan, self._delivery = plan, delivery
        self._permission = _permission(plan, stack) if plan.follows_format else None
        self._sky = SkyWatch(self._permission) if self._permission else None
        self._camera = None if plan.follows_format else stack.enter_context(closing(_fixed_camera(plan)))
        self._viewfinder: Viewfinder | None = None
        if plan.follows_format and plan.settings.camera.source:
            connect = partial(open_connection, plan.settings.camera)
            self._viewfinder = Viewfinder(plan.folder, delivery.health.publisher, connect)
            stack.callback(self._viewfinder.close)
        self._is_aiming = False
        self._format = plan.fixed_format  # of the run that is being delivered
        self._last: Frame | None = None  # of this connection
        self._explained = dict.fromkeys(_KNOWN_LOSSES, 0)  # of the camera's own counts
        self._refusal: Refusal | None = None
        self._failure: str | None = None
        self._connections = self._refused_logins = 0
        self._is_started = False
        self._retry_at = self._heard_at = 0.0

    def step(self) -> bool:
        self._refusal = self._permission.refusal([time.time()]) if self._permission else None
        if self._refusal:
            self._disconnect(None)
        self._is_aiming = bool(self._refusal and self._viewfinder and self._viewfinder.is_wanted())
        if self._viewfinder and not self._is_aiming:
            self._viewfinder.close()
        if (self._refusal and not self._is_aiming) or time.monotonic() < self._retry_at:
            time.sleep(READ_TIMEOUT_S)
            return True
        if self._viewfinder and self._is_aiming:
            self._show(self._viewfinder)
            return True
        try:
            frame = self._read()
        except Exception as error:
            if self._plan.follows_format:
                self._disconnect(error)
            elif not isinstance(error, EndOfStream):
                raise
            return self._plan.follows_format
        if frame:
            self._pass_on(frame)
        return True

    def has_news(self) -> bool:
        return False

    def state(self) -> SourceState:
        if not self._plan.follows_format:
            alarms = [Alarm("camera_silent", "the camera delivers no frames", critical=True)] * self._is_silent()
            return SourceState(Health(state="observe"), alarms, is_alive=not alarms)
        readings = self._sky.readings(time.time(), self._refusal) if self._sky else Health()
        state, reason = self._refusal or ("observe", "" if self._last else "connecting to the camera")
        readings |= Health(state=state, state_reason=reason, connections=self._connections)
        if self._viewfinder:
            readings |= Health(is_aiming=self._is_aiming, aiming_problem=self._failure if self._is_aiming else None)
        if self._refused_logins and not self._refusal:
            readings |= Health(
                waits_for="its next try", waits_until_time=time.time() + self._retry_at - time.monotonic()
            )
        alarms = [Alarm("camera_fault", self._failure, critical=True)] if self._failure and not self._refusal else []
        if readings.conditions == "stale":
            alarms.append(Alarm("conditions_stale", "the conditions signal is stale", critical=state == "pause"))
        if self._last and self._delivery.health.rose_lately("camera_down", self.ledger.lost()["camera_down"]):
            alarms.append(Alarm("camera_reconnected", "the camera was out of reach, and frames were lost meanwhile"))
        return SourceState(readings, alarms)

    def close(self) -> Health:
        if self._plan.replay and (damaged := getattr(self._camera, "damaged_frames", 0)):
            tell(f"{self._plan.replay}: skipped {counted(damaged, 'damaged frame')}.")
        readings = self.state().readings
        self._disconnect(None)
        return readings if self._refusal else readings | Health(state_reason="")

    def _is_silent(self) -> bool:
        """A stream tells of a stall by itself, and may be waiting for a key frame."""
        camera, period_s = self._plan.settings.camera, self._format.period_s if self._format else 0
        is_flowing = not self._plan.follows_format or (self._last and not camera.source)
        return time.monotonic() - self._heard_at > (camera.stall_s + 2 * (period_s or 0) if is_flowing else _OPENING_S)

    def _show(self, viewfinder: Viewfinder) -> None:
        try:
            if viewfinder.show(READ_TIMEOUT_S):
                self._failure, self._refused_logins = None, 0
        except Exception as error:
            viewfinder.close()
            self._wait_after(error)

    def _read(self) -> Frame | None:
        camera = self._camera = self._camera or open_connection(self._plan.settings.camera)
        if not self._is_started:
            if not self._plan.follows_format:
                self._delivery.gap.note_observing(True)
            self._is_started, self._heard_at = True, time.monotonic()
            camera.start()
        frame = camera.read(READ_TIMEOUT_S)
        if frame is None and self._plan.follows_format and self._is_silent():
            raise CameraError("it sends nothing; check the camera")
        return frame

    def _pass_on(self, frame: Frame) -> None:
        camera, last = self._camera, self._last
        assert camera
        if self._plan.follows_format:
            (height, width), top_counts = frame.pixels.shape, getattr(camera, "top_counts", None)
            format = FrameFormat(width, height, float(camera.frame_period_s), top_counts, "video")
            if not (last and self._format and frame.seq > last.seq and format.is_like(self._format)):
                self._delivery.begin_run(format, is_coded=isinstance(frame, CodedFrame))
                self._format = format
            self._connections += last is None
        counts = {cause: getattr(camera, f"{cause}_frames", 0) for cause in _KNOWN_LOSSES}
        known = {cause: count - self._explained[cause] for cause, count in counts.items()}
        missing = max(int(frame.seq - last.seq) - 1, 0) if last else None
        self.ledger.enter(float(frame.time), camera.frame_period_s, missing, **known)
        if missing:
            self._explained = counts
        self._last, self._heard_at, self._failure, self._refused_logins = frame, time.monotonic(), None, 0
        self._delivery.pass_on(frame, sum(self.ledger.lost().values()))

    def _disconnect(self, error: Exception | None) -> None:
        """Without an error, it is a pause, in which no frame is due."""
        self.ledger.interrupt(by_fault=error is not None)
        if self._camera:
            with suppress(Exception):
                self._camera.close()
        if error:
            self._wait_after(error)
        self._camera, self._last, self._is_started = None, None, False
        self._explained = dict.fromkeys(_KNOWN_LOSSES, 0)
        self._delivery.end_run()

    def _wait_after(self, error: Exception) -> None:
        self._failure = f"{describe_source(self._plan.settings)}: {failure_in_words(error)}"
        self._retry_at = time.monotonic() + (0 if self._last else RETRY_S)
        if isinstance(error, LoginRefused):
            pause_s = LOGIN_RETRY_S[min(self._refused_logins, len(LOGIN_RETRY_S) - 1)]
            self._failure = (
                f"{self._failure}. The next try waits {pause_s // 60} minutes, or the camera may lock us out"
            )
            self._retry_at, self._refused_logins = time.monotonic() + pause_s, self._refused_logins + 1


def _fixed_camera(plan: StationPlan) -> Camera:
    if plan.replay:
        return ReplayCamera(plan.replay)
    from sim_camera import SimulatedCamera  # it brings numba, which a replay can do without

    return SimulatedCamera(plan.settings.simulation, truth_path=plan.settings.station.truth_file)


def _permission(plan: StationPlan, stack: ExitStack) -> Permission | None:
    site, conditions = plan.settings.site.of(plan.camera), None
    if plan.settings.conditions.source:
        from daemon.station.acquiring.assembly import listen_to_conditions

        conditions, listener = listen_to_conditions(plan.settings.conditions)
        stack.enter_context(closing(listener))
    return Permission(site, max_illuminance_lux(plan.settings), conditions) if site or conditions else None
