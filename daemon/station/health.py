"""The `health` message that each process sends once a second."""

import os
import time
from collections.abc import Iterable

from acquisition import CameraCode
from daemon.messaging.messages import Body
from daemon.messaging.sockets import Publisher
from daemon.storage.folder import StationFolder

INTERVAL_S = 1.0
LOSS_REMEMBERED_S = 10.0  # long enough for a monitor that polls to see it


class HealthReporter:
    """It has no thread of its own: a process that hangs must fall silent."""

    def __init__(self, process: str, publisher: Publisher, camera: CameraCode, folder: StationFolder) -> None:
        self._identity = {"process": process, "pid": os.getpid(), "camera": str(camera)}
        self._publisher = publisher
        self._folder = folder
        self._due = time.monotonic()
        self._counts: dict[str, int] = {}
        self._risen_at: dict[str, float] = {}

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def rose_lately(self, name: str, count: int) -> bool:
        """Whether a counter of losses went up in the last few seconds."""
        now = time.monotonic()
        if count > self._counts.get(name, 0):
            self._risen_at[name] = now
        self._counts[name] = count
        return name in self._risen_at and now - self._risen_at[name] < LOSS_REMEMBERED_S

    def send(self, readings: Body, problems: Iterable[str] = (), status: str | None = None) -> None:
        """Without a `status`, the problems decide it."""
        problems = list(problems)
        self._due = max(self._due + INTERVAL_S, time.monotonic() + INTERVAL_S / 2)
        state = {"status": status or ("warning" if problems else "ok"), "problems": problems, "time": time.time()}
        self._publisher.publish("health", readings | self._identity | state | {"free_disk_gb": self._folder.free_gb()})
