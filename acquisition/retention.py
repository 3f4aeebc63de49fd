"""Deleting the oldest recordings to make room."""

import contextlib
import shutil
import threading
from pathlib import Path
from typing import NamedTuple

from acquisition.recordings import recordings
from acquisition.sites import CameraCode

_INTERVAL_S = 1.0


class Holding(NamedTuple):
    """One camera's recordings, and the room that it may take."""

    folder: Path
    camera: CameraCode
    quota_bytes: int


class Pruner:
    """Keeps a camera's recordings within a quota, and some of the disk free.

    It has its own thread, because deleting ten gigabytes can take seconds.
    """

    def __init__(self, folder: Path, camera: CameraCode, quota_bytes: int, free_bytes: int) -> None:
        self.in_use: Path | None = None
        self.files_deleted = 0
        self.error: str | None = None
        self._folder = folder
        self._camera = camera
        self._quota_bytes = quota_bytes
        self._free_bytes = free_bytes
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="pruner", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._wake.set()

    def close(self) -> None:
        """Prune once more, and stop."""
        self._closing = True
        self.wake()
        self._thread.join()

    def _run(self) -> None:
        last_round = False
        while not last_round:
            self._wake.wait(_INTERVAL_S)
            self._wake.clear()
            last_round = self._closing
            try:
                self.error = self._prune()
            except OSError as error:
                self.error = f"{self._folder}: cannot be listed ({error.strerror}); check the disk"

    def _prune(self) -> str | None:
        # Read on both sides of the listing, as the writer may move on to a new file in between.
        in_use = {self.in_use}
        sizes: dict[Path, int] = {}
        for path in recordings(self._folder, self._camera):
            with contextlib.suppress(FileNotFoundError):
                sizes[path] = path.stat().st_size
        in_use.add(self.in_use)
        finished = [path for path in sizes if path not in in_use]

        excess_bytes = sum(sizes.values()) - self._quota_bytes
        shortfall_bytes = self._free_bytes - shutil.disk_usage(self._folder).free
        # When something else has filled the disk, giving up every recording would gain nothing.
        if shortfall_bytes <= sum(sizes[path] for path in finished):
            excess_bytes = max(excess_bytes, shortfall_bytes)

        problem = None
        for path in finished:
            if excess_bytes <= 0:
                break
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                problem = f"{path}: cannot be deleted ({error.strerror}); remove it by hand"
            else:
                excess_bytes -= sizes[path]
                self.files_deleted += 1
        return problem
