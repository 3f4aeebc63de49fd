"""Keeps a stream or a plug-in connected while the sky allows observing, and counts the frames that it misses."""

import time
from collections import Counter
from contextlib import ExitStack, closing, suppress

from acquisition import Camera, CameraError, EndOfStream, Frame, Recorder
from acquisition.camera import FrameFormat
from acquisition.coded import CodedFrame
from acquisition.night.permission import Permission, Refusal
from acquisition.plug_ins import open_plug_in
from acquisition.streams.camera import StreamCamera
from acquisition.streams.recorder import SegmentRecorder
from daemon.config.camera import CameraSettings
from daemon.config.source import describe_source, max_illuminance_lux
from daemon.errors import described
from daemon.records import Alarm, Health
from daemon.station.acquiring.delivery import Delivery
from daemon.station.acquiring.sky_watch import SkyWatch
from daemon.station.common.plan import StationPlan

RETRY_S = 0.5
_LATE_S = 10.0  # a new connection's first frames may be this old, and a counter must not fall
_OPENING_S = 45.0  # more than a stream takes to give up by itself


def open_connection(settings: CameraSettings) -> Camera:
    return StreamCamera(settings) if settings.source else open_plug_in(settings.driver, settings.options)


def failure_in_words(error: Exception) -> str:
    """A plug-in may raise anything."""
    return (
        str(error)
        if isinstance(error, CameraError)
        else "it has ended"
        if isinstance(error, EndOfStream)
        else described(error)
    )


class Connections:
    def __init__(self, plan: StationPlan, delivery: Delivery) -> None:
        self._settings, self._delivery = plan.settings, delivery
        self._stack, self._permission = ExitStack(), None
        if site := plan.settings.site.of(plan.camera):
            conditions = None
            if plan.settings.conditions.source:
                from daemon.station.acquiring.assembly import listen_to_conditions

                conditions, listener = listen_to_conditions(plan.settings.conditions)
                self._stack.enter_context(closing(listener))
            self._permission = Permission(site, max_illuminance_lux(plan.settings), conditions)
        self._sky = SkyWatch(self._permission) if self._permission else None
        self._camera: Camera | None = None
        self._last: Frame | None = None  # of this connection
        self._down_since: float | None = None  # the time of the last frame before a fault
        self._period_s = plan.frame_period_s
        self._lost: Counter[str] = Counter()  # in connections that have ended
        self._skipped = self._connections = 0
        self._failure: str | None = None
        self._retry_at = self._heard_at = 0.0

    def step(self, timeout_s: float) -> None:
        refusal = self._permission.refusal([time.time()]) if self._permission else None
        if refusal:
            self._disconnect(None)
        if refusal or time.monotonic() < self._retry_at:
            time.sleep(timeout_s)
        elif frame := self._read(timeout_s):
            self._pass_on(frame)
        if self._delivery.health.is_due():
            self._report(refusal)

    def close(self) -> None:
        self._disconnect(None)
        self._stack.close()
        self._report(None, "stopped")

    def _read(self, timeout_s: float) -> Frame | None:
        try:
            if self._camera is None:
                self._camera, self._heard_at = open_connection(self._settings.camera), time.monotonic()
                self._camera.start()
            if frame := self._camera.read(timeout_s):
                if self._last and (frame.pixels.shape != self._last.pixels.shape or frame.seq <= self._last.seq):
                    raise CameraError("its frames have changed their size, or their numbers have gone back")
                return frame
            patience_s = self._settings.camera.stall_s + 2 * self._period_s
            if time.monotonic() - self._heard_at > (
                patience_s if self._last and not self._settings.camera.source else _OPENING_S
            ):
                raise CameraError("it sends nothing; check the camera")
        except Exception as error:
            self._disconnect(f"{describe_source(self._settings)}: {failure_in_words(error)}")
        return None

    def _pass_on(self, frame: Frame) -> None:
        assert self._camera
        if self._last:
            self._skipped += frame.seq - self._last.seq - 1
        else:
            (height, width), self._period_s = frame.pixels.shape, float(self._camera.frame_period_s)
            format = FrameFormat(width, height, self._period_s, getattr(self._camera, "top_counts", None))
            self._delivery.begin_run(format, SegmentRecorder if isinstance(frame, CodedFrame) else Recorder)
            self._lost["camera_down"] += self._down_frames(frame.time)
            self._connections, self._failure, self._down_since = self._connections + 1, None, None
        self._last, self._heard_at = frame, time.monotonic()
        self._delivery.pass_on(frame, self._lost.total() + self._skipped)

    def _disconnect(self, failure: str | None) -> None:
        """Without a failure, it is a pause, in which no frame is due."""
        self._lost = self._losses(None if failure else 0)
        if failure is None or self._last:
            self._down_since = self._last.time if failure and self._last else None
        if self._camera:
            with suppress(Exception):
                self._camera.close()
        self._retry_at = time.monotonic() + (RETRY_S if failure and not self._last else 0)
        self._camera, self._last, self._skipped, self._failure = None, None, 0, failure
        self._delivery.end_run()

    def _down_frames(self, until_time: float) -> int:
        return max(round((until_time - self._down_since) / self._period_s) - 1, 0) if self._down_since else 0

    def _losses(self, late_s: float | None) -> Counter[str]:
        """An outage that lasts is counted up to `late_s` ago, or not at all."""
        overwritten = min(getattr(self._camera, "overwritten_frames", 0), self._skipped)
        damaged = min(getattr(self._camera, "damaged_frames", 0), self._skipped - overwritten)
        missing = self._skipped - overwritten - damaged
        down = self._down_frames(time.time() - late_s) if late_s is not None else 0
        return self._lost + Counter(overwritten=overwritten, damaged=damaged, never_delivered=missing, camera_down=down)

    def _report(self, refusal: Refusal | None, status: str | None = None) -> None:
        readings = self._sky.readings(time.time(), refusal) if self._sky else Health()
        state, reason = refusal or ("observe", "" if self._last or status else "connecting to the camera")
        readings |= Health(state=state, state_reason=reason, connections=self._connections)
        alarms = [Alarm("camera_fault", self._failure, critical=True)] if self._failure else []
        if readings.conditions == "stale":
            alarms.append(Alarm("conditions_stale", "the conditions signal is stale", critical=state == "pause"))
        if self._delivery.health.rose_lately("camera_down", self._lost["camera_down"]):
            alarms.append(Alarm("camera_reconnected", "the camera was out of reach, and frames were lost meanwhile"))
        self._delivery.report(readings, dict(self._losses(_LATE_S)), alarms, status)
