"""The `health` message that each process sends once a second, and all that hangs from it."""

import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from acquisition.camera import FrameFormat
from daemon.messaging.sockets import Publisher, keys_for
from daemon.monitoring.health_recorder import HealthRecorder
from daemon.records import Alarm, Health, SocketAddress, StationDescription, StationSite
from daemon.station.common.plan import StationPlan
from daemon.station.common.sender_alarms import sender_alarms

INTERVAL_S = 1.0
LOSS_REMEMBERED_S = 10.0  # long enough for a monitor that polls to see it


class HealthReporter:
    """No thread of its own sends health: a process that hangs must fall silent. Close it before the publisher."""

    def __init__(
        self, process: str, publisher: Publisher, plan: StationPlan, always: Callable[[], Health] = Health
    ) -> None:
        """`always` gives readings that belong in every message."""
        self._identity = Health(process=process, pid=os.getpid(), camera=str(plan.camera))
        self.publisher, self._always = publisher, always
        self._folder = plan.folder
        self._due = time.monotonic()
        self._counts: dict[str, int] = {}
        self._risen_at: dict[str, float] = {}
        settings = plan.settings.monitoring.model_copy(update={"dawn_report": False} if plan.replay else {})
        self._recorder = HealthRecorder(process, plan.folder, _description(plan), settings)

    def describe(self, format: FrameFormat) -> None:
        station = self._recorder.station
        period_s = format.period_s or station.frame_period_s
        self._recorder.station = station.changed(width=format.width, height=format.height, frame_period_s=period_s)

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def rose_lately(self, name: str, count: int) -> bool:
        """Whether a counter of losses went up in the last few seconds."""
        now = time.monotonic()
        if count > self._counts.get(name, 0):
            self._risen_at[name] = now
        self._counts[name] = count
        return name in self._risen_at and now - self._risen_at[name] < LOSS_REMEMBERED_S

    def send(self, readings: Health, alarms: Iterable[Alarm] = (), status: str | None = None) -> None:
        """Without a `status`, the alarms decide it."""
        named = [*alarms, *self._recorder.alarms, *sender_alarms()]
        self._due = max(self._due + INTERVAL_S, time.monotonic() + INTERVAL_S / 2)
        state = Health(status=status or ("warning" if named else "ok"), problems=[a.text for a in named], alarms=named)
        now = Health(time=time.time(), free_disk_gb=self._folder.free_gb())
        health = readings | self._always() | self._identity | state | now
        self.publisher.publish("health", health)
        self._recorder.submit(health)

    def close(self) -> None:
        self._recorder.close()


def _description(plan: StationPlan) -> StationDescription:
    """What a reader of the folder must know of the station."""
    settings = plan.settings
    site = settings.site.of(plan.camera)
    sockets = {}
    for name, endpoint in (("frames", settings.station.frames_endpoint), ("events", settings.station.events_endpoint)):
        keys = keys_for(endpoint, settings.security)
        if endpoint.startswith("ipc://") and not endpoint.startswith(("ipc:///", "ipc://@")):
            endpoint = f"ipc://{Path.cwd()}/{endpoint.removeprefix('ipc://')}"
        sockets[name] = SocketAddress(endpoint=endpoint, keys_folder=str(keys.root.absolute()) if keys else None)
    return StationDescription(
        camera=str(plan.camera),
        site=StationSite.of(site) if site else None,
        width=plan.format.width if plan.format else None,
        height=plan.format.height if plan.format else None,
        frame_period_s=plan.frame_period_s,
        sockets=sockets,
    )
