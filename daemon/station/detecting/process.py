"""The detection process: from the frames socket to the catalogue, the snippets and the events socket."""

import gc
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing

from daemon.base.stopping import StopRequest
from daemon.messaging.frames import DETECTION_LISTENS
from daemon.messaging.sockets import Publisher, own_subscriber
from daemon.pipeline.wiring import Outputs
from daemon.records import Health
from daemon.station.common.health_reporter import HealthReporter
from daemon.station.common.plan import StationPlan
from daemon.station.common.service_manager import ServiceManager
from daemon.station.detecting.backlog import Backlog
from daemon.station.detecting.catch_up import CatchUpServer
from daemon.station.detecting.coverage import RunSearch, SearchedFrames
from daemon.station.detecting.crash_watch import CrashWatch
from daemon.station.detecting.live_search import LiveSearch, SearchWork
from daemon.station.detecting.pipelines import Pipelines
from daemon.storage.catalogue import Catalogue
from daemon.storage.database import DamagedDatabase
from daemon.storage.salvage import salvage_if_damaged
from detect.detector import compile_kernels
from kernels.cache import compiled_now

RECONNECT_S = 0.5  # subscribers retry every 0.1 to 0.2 s
QUEUE_FRAMES = 32


def run_detection(
    plan: StationPlan, stop: StopRequest, camera_is_gone: threading.Event, manager: ServiceManager
) -> None:
    """Returns soon after a stop; or, once `camera_is_gone` is set, when every recorded frame has been searched."""
    try:
        _detect(plan, stop, camera_is_gone, manager)
    except DamagedDatabase:
        salvage_if_damaged(plan.folder)  # for the next process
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
        outputs = Outputs(stack.enter_context(closing(Catalogue(folder))), publisher.publish, sets_aside=True)
        pipelines = Pipelines(plan, outputs)
        coverage = SearchedFrames(folder.recordings, plan.camera, outputs.catalogue.sync)
        crashes = stack.enter_context(closing(CrashWatch(folder, plan.camera, coverage)))
        search = RunSearch(pipelines.new(plan.format, live=True) if plan.format else None, coverage)
        stack.callback(search.replace_pipeline, None)
        backlog = Backlog(coverage, crashes.backlog, pipelines.new)
        stack.callback(backlog.close)
        gc.freeze()  # a full collection over all that was imported takes longer than a frame
        topics = ["frame", "health", DETECTION_LISTENS]
        subscriber = own_subscriber(settings.station.frames_endpoint, topics, settings.security, QUEUE_FRAMES)
        stack.callback(subscriber.close)
        live = LiveSearch(plan, subscriber, SearchWork(search, pipelines, crashes.live, backlog), health, manager)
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
