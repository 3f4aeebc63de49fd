"""The detection process: from the frames socket to the catalogue, the snippets and the events socket."""

import gc
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial

from daemon.base.stopping import StopRequest
from daemon.errors import UserError
from daemon.messaging.frames import DETECTION_LISTENS
from daemon.messaging.order_socket import OrderServer
from daemon.messaging.sockets import Publisher, own_subscriber
from daemon.pipeline.orders import carry_out
from daemon.pipeline.wiring import Outputs
from daemon.records import Alarm, Health
from daemon.station.common.health_reporter import HealthReporter
from daemon.station.common.plan import StationPlan
from daemon.station.common.service_manager import ServiceManager
from daemon.station.detecting.backlog import Backlog
from daemon.station.detecting.catch_up import CatchUpServer
from daemon.station.detecting.coverage import RunSearch, SearchedFrames
from daemon.station.detecting.crash_watch import CrashWatch
from daemon.station.detecting.live_search import LiveSearch, SearchWork
from daemon.station.detecting.pipelines import Pipelines
from daemon.storage.catalogue import Catalogue, CatalogueGone
from daemon.storage.database import DamagedDatabase
from daemon.storage.held import HeldTracks
from daemon.storage.salvage import rescue, salvage_if_damaged
from detect.detector import compile_kernels
from kernels.cache import compiled_now

RECONNECT_S = 0.5  # subscribers retry every 0.1 to 0.2 s
QUEUE_FRAMES, STREAM_QUEUE_FRAMES = 32, 96  # a stream's frames that overflow it must be decoded again


def run_detection(
    plan: StationPlan, stop: StopRequest, camera_is_gone: threading.Event, manager: ServiceManager
) -> None:
    """Returns soon after a stop; or, once `camera_is_gone` is set, when every recorded frame has been searched."""
    while True:
        if plan.has_lost_its_disk():
            _wait_for_the_disk(plan, lambda: stop.requested() or camera_is_gone.is_set(), manager)
        try:
            return _detect(plan, stop, camera_is_gone, manager)
        except DamagedDatabase:
            if not salvage_if_damaged(plan.folder):
                raise
        except CatalogueGone:
            pass  # it has been rescued, or its disk is waited for
        except (UserError, OSError):
            if not plan.has_lost_its_disk():
                raise


def _wait_for_the_disk(plan: StationPlan, gives_up: Callable[[], bool], manager: ServiceManager) -> None:
    """A new process would take the disk beneath for the station's, so this one stays."""
    text = f"the disk at {plan.mount_point} is no longer mounted, so nothing is searched or stored"
    with (
        closing(Publisher(plan.settings.station.events_endpoint, security=plan.settings.security)) as publisher,
        closing(HealthReporter("detection", publisher, plan)) as health,
    ):
        while plan.has_lost_its_disk():
            if health.is_due():
                health.send(Health(), [Alarm("disk_lost", text, critical=True)])
                manager.progress("waiting for its disk")
            if gives_up():
                raise UserError(f"{plan.folder.root}: {text}. Mount it again.")
            time.sleep(0.1)


@contextmanager
def _guarded_catalogue(plan: StationPlan) -> Iterator[Catalogue]:
    with closing(Catalogue(plan.folder)) as catalogue:
        try:
            yield catalogue
            catalogue.require_in_place()
        except (UserError, OSError):
            try:
                catalogue.require_in_place()
            except CatalogueGone:
                if not plan.has_lost_its_disk():
                    rescue(catalogue)
                raise
            raise


def _detect(plan: StationPlan, stop: StopRequest, camera_is_gone: threading.Event, manager: ServiceManager) -> None:
    settings, folder = plan.settings, plan.folder
    with ExitStack() as stack:
        publisher = stack.enter_context(
            closing(Publisher(settings.station.events_endpoint, security=settings.security))
        )
        catch_up = stack.enter_context(closing(CatchUpServer(publisher, folder)))
        health = HealthReporter("detection", publisher, plan, lambda: Health(last_event=catch_up.last_event))
        stack.callback(health.close)
        manager.starting("loading the detector")
        _compile(health)
        catch_up.catalogue = catalogue = stack.enter_context(_guarded_catalogue(plan))
        held = stack.enter_context(closing(HeldTracks(folder)))
        outputs = Outputs(
            catalogue, publisher.publish, sets_aside=True, hold=held.hold if settings.together.hub else None
        )
        pipelines = Pipelines(plan, outputs)
        coverage = SearchedFrames(folder.recordings, plan.camera, outputs.catalogue.sync)
        crashes = stack.enter_context(closing(CrashWatch(folder, plan.camera, coverage)))
        search = RunSearch(pipelines.new(plan.format, live=True) if plan.format else None, coverage)
        stack.callback(search.replace_pipeline, None)
        backlog = Backlog(coverage, crashes.backlog, pipelines.new)
        stack.callback(backlog.close)
        with suppress(OSError):  # on a disk that can hold no socket, the dashboard makes its changes itself
            stack.callback(OrderServer(folder.root, partial(carry_out, folder)).close)
        link = None
        if settings.together.hub:
            from daemon.station.detecting.together.hub_link import HubLink

            link = stack.enter_context(closing(HubLink(plan, outputs, pipelines, held)))
        gc.freeze()  # a full collection over all that was imported takes longer than a frame
        topics = ["frame", "health", DETECTION_LISTENS]
        queue_frames = STREAM_QUEUE_FRAMES if plan.follows_format else QUEUE_FRAMES
        subscriber = own_subscriber(settings.station.frames_endpoint, topics, settings.security, queue_frames)
        stack.callback(subscriber.close)
        live = LiveSearch(
            plan, subscriber, SearchWork(search, pipelines, crashes.live, backlog, catalogue, link), health, manager
        )
        live.run(stop, camera_is_gone)


def _compile(health: HealthReporter) -> None:
    """Also gives subscribers the time to connect, before what an earlier process left open is announced."""
    connected_at = time.monotonic() + RECONNECT_S
    with ThreadPoolExecutor(1) as pool:
        compiling = pool.submit(compile_kernels)
        while wait([compiling], 0.05).not_done:
            if health.is_due():
                health.send(
                    Health(waits_for="the detector to be " + ("compiled" if compiled_now else "loaded")),
                    status="starting",
                )
        compiling.result()
    time.sleep(max(0, connected_at - time.monotonic()))
