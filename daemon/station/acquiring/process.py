"""The acquisition process: from the camera to the recordings and the frames socket. It waits for no reader."""

import gc
import time
from contextlib import ExitStack, closing

from acquisition import CameraError, VidError
from daemon.base.stopping import StopRequest
from daemon.errors import UserError
from daemon.messaging.frames import DETECTION_LISTENS
from daemon.messaging.sockets import Publisher
from daemon.records import Health
from daemon.station.acquiring.camera_source import CameraSource
from daemon.station.acquiring.delivery import Delivery
from daemon.station.acquiring.restart_gap import RestartGap
from daemon.station.acquiring.source import Source, SourceState
from daemon.station.common.health_reporter import HealthReporter
from daemon.station.common.plan import StationPlan
from daemon.station.common.service_manager import ServiceManager

_VIDEO_FRAME_BYTES = 2 * 1280 * 720
QUEUE_BYTES = 64 << 20  # for each subscriber that falls behind: 4 s of the paper's camera


def run_acquisition(plan: StationPlan, stop: StopRequest, manager: ServiceManager) -> None:
    """The manager gets a line of status about once a second, while frames flow or the wait is a healthy one."""
    settings, gap, format = plan.settings, RestartGap(plan), plan.fixed_format
    frame_bytes = 2 * format.width * format.height if format else _VIDEO_FRAME_BYTES
    try:
        with ExitStack() as stack:
            queue_frames = min(1000, max(4, QUEUE_BYTES // frame_bytes))
            publisher = Publisher(settings.station.frames_endpoint, queue_frames, security=settings.security)
            stack.enter_context(closing(publisher))
            health = stack.enter_context(closing(HealthReporter("acquisition", publisher, plan)))
            delivery = stack.enter_context(closing(Delivery(plan, health, gap, manager)))
            if source := _open_source(plan, stop, delivery, stack):
                _acquire(source, delivery, stop, plan.duration_s)
    except (CameraError, VidError) as error:
        raise UserError(str(error)) from error


def _acquire(source: Source, delivery: Delivery, stop: StopRequest, duration_s: float | None) -> None:
    gc.freeze()  # a full collection over all that was imported takes longer than a frame
    try:
        while not stop.requested() and not delivery.has_run_for(duration_s) and source.step():
            if source.has_news() or delivery.health.is_due():
                delivery.report(source.state(), source.ledger.lost())
    finally:
        last_readings = source.close()
    delivery.close()
    delivery.report(SourceState(last_readings, is_alive=False), source.ledger.lost(), "stopped")


def _open_source(plan: StationPlan, stop: StopRequest, delivery: Delivery, stack: ExitStack) -> Source | None:
    """None if a stop comes first."""
    if plan.fixed_format:
        delivery.begin_run(plan.fixed_format)  # a folder that cannot be written is refused before the camera is opened
    if plan.replay or plan.follows_format or not plan.settings.keeps_the_night:
        source = CameraSource(plan, delivery, stack)
        return source if _wait_for_detection(plan, stop, delivery) else None
    # This brings the serial and calibration libraries, which the demonstration need not wait for.
    from daemon.station.acquiring.night_source import NightSource

    # A real camera waits for nobody: a killed process may have left its shutter open.
    is_wanted = plan.settings.camera.driver == "nuvu" or _wait_for_detection(plan, stop, delivery)
    return NightSource(plan, delivery, stack) if is_wanted else None


def _wait_for_detection(plan: StationPlan, stop: StopRequest, delivery: Delivery) -> bool:
    while plan.waits_for_detection and not stop.requested():
        if DETECTION_LISTENS.encode() in delivery.health.publisher.new_subscriptions():
            break
        if delivery.health.is_due():
            delivery.report(SourceState(Health(state="wait", state_reason="detection is starting")), {}, "starting")
        time.sleep(0.02)
    return not stop.requested()
