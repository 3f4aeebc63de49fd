"""The `health` message that each process sends once a second, and all that hangs from it."""

import os
import time
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from daemon.messaging.sockets import Publisher, keys_for
from daemon.monitoring.alarms import Alarm
from daemon.monitoring.health_recorder import HealthRecorder
from daemon.records.maps import Body
from daemon.station.common.plan import StationPlan

INTERVAL_S = 1.0
LOSS_REMEMBERED_S = 10.0  # long enough for a monitor that polls to see it


class HealthReporter:
    """No thread of its own sends health: a process that hangs must fall silent. Close it before the publisher."""

    def __init__(self, process: str, publisher: Publisher, plan: StationPlan) -> None:
        self._identity = {"process": process, "pid": os.getpid(), "camera": str(plan.camera)}
        self._publisher = publisher
        self._folder = plan.folder
        self._due = time.monotonic()
        self._counts: dict[str, int] = {}
        self._risen_at: dict[str, float] = {}
        settings = plan.settings.monitoring.model_copy(update={"dawn_report": False} if plan.replay else {})
        self._keeper = HealthRecorder(process, plan.folder, _description(plan), settings)

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def rose_lately(self, name: str, count: int) -> bool:
        """Whether a counter of losses went up in the last few seconds."""
        now = time.monotonic()
        if count > self._counts.get(name, 0):
            self._risen_at[name] = now
        self._counts[name] = count
        return name in self._risen_at and now - self._risen_at[name] < LOSS_REMEMBERED_S

    def send(self, readings: Body, alarms: Iterable[Alarm] = (), status: str | None = None) -> None:
        """Without a `status`, the alarms decide it."""
        named = [*alarms, *self._keeper.alarms]
        self._due = max(self._due + INTERVAL_S, time.monotonic() + INTERVAL_S / 2)
        health = {
            **readings,
            **self._identity,
            "status": status or ("warning" if named else "ok"),
            "problems": [alarm.text for alarm in named],
            "alarms": [alarm._asdict() for alarm in named],
            "time": time.time(),
            "free_disk_gb": self._folder.free_gb(),
        }
        self._publisher.publish("health", health)
        self._keeper.submit(health)

    def close(self) -> None:
        self._keeper.close()


def _description(plan: StationPlan) -> Body:
    """What a reader of the folder must know of the station."""
    settings = plan.settings
    site = settings.site.of(plan.camera)
    sockets = {}
    for name, endpoint in (("frames", settings.station.frames_endpoint), ("events", settings.station.events_endpoint)):
        keys = keys_for(endpoint, settings.security)
        if endpoint.startswith("ipc://") and not endpoint.startswith(("ipc:///", "ipc://@")):
            endpoint = f"ipc://{Path.cwd()}/{endpoint.removeprefix('ipc://')}"
        sockets[name] = {"endpoint": endpoint, "keys_folder": keys and str(keys.root.absolute())}
    frames = {"width": plan.width, "height": plan.height, "frame_period_s": plan.frame_period_s}
    return {"camera": str(plan.camera), "site": site and asdict(site), **frames, "sockets": sockets}
