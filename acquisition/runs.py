"""Finding a run's frames in the recordings. The recorder labels each frame with its run and index."""

import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from acquisition.camera import Frame
from acquisition.recordings import RecordingOrder, recordings
from acquisition.retrying import retried
from acquisition.sites import CameraCode
from acquisition.stored import StoredFile, open_stored
from acquisition.vid_format import VidError

_FEW_FILES = 256  # are all looked at each time
_LOOK_AT_ALL_S = 300.0  # for what others have done to the folder
_GROWING_FILES = 2


class RecordedRuns:
    """One camera's recordings, which may grow and be deleted while they are read."""

    def __init__(self, folder: Path, camera: CameraCode) -> None:
        self.folder, self.camera = folder, camera
        self.unreadable: dict[Path, str] = {}  # at the last listing, each with the cause
        self._order = RecordingOrder(folder, camera)
        self._known: dict[Path, tuple[Path, int, StoredFile | None]] = {}
        self._changed_ns: dict[Path, int] = {}
        self._look_at_all_at = 0.0

    def listing(self) -> list[tuple[Path, int, StoredFile | None]]:
        """Each recording, oldest first, with its size. One of another program, or in `unreadable`, has no run."""
        earlier, newest = self._known, self._order.news()
        if newest is None or len(earlier) <= _FEW_FILES or time.monotonic() > self._look_at_all_at:
            self._look_at_all_at = 0  # stays so if the folder cannot be listed
            paths, self._known = recordings(self.folder, self.camera), {}
            self._changed_ns = {path: self._changed_ns.get(path, 0) for path in paths}
            self._look_at_all_at = time.monotonic() + _LOOK_AT_ALL_S
        else:
            paths = list(dict.fromkeys([*self.unreadable, *islice(reversed(earlier), _GROWING_FILES), *newest]))
        self.unreadable = {}
        for path in paths:
            _, size, file = earlier.get(path, (path, 0, None))
            try:
                status = retried(path.stat)
                if (size, self._changed_ns.get(path)) != (size := status.st_size, status.st_mtime_ns):
                    file = _of_a_run(path)
                self._known[path], self._changed_ns[path] = (path, status.st_size, file), status.st_mtime_ns
            except FileNotFoundError:
                self.forget(path)
            except OSError as error:
                self.unreadable[path], self._changed_ns[path] = error.strerror or "", 0
                self._known[path] = path, size, None
        return list(self._known.values())

    def forget(self, path: Path) -> None:
        """It has been deleted."""
        self._known.pop(path, None)
        self._changed_ns.pop(path, None)

    def files(self) -> list[StoredFile]:
        try:
            return [file for _, _, file in self.listing() if file]
        except OSError:
            return []  # the recorder raises the alarm

    def read(self, run: str, indexes: range) -> Iterator[tuple[int, Frame]]:
        """Those of the frames that are there, each with its index."""
        for file in self.files():
            if file.run == run and file.indexes.start < indexes.stop and indexes.start < file.indexes.stop:
                try:
                    yield from file.read(indexes)
                except OSError:
                    self._look_at_all_at = 0


def _of_a_run(path: Path) -> StoredFile | None:
    with suppress(VidError, FileNotFoundError):  # a segment's table may be gone
        if (file := open_stored(path)).run:
            return file
    return None
