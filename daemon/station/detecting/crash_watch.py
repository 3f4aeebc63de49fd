"""Finds a recorded frame that crashes or hangs the whole process, which would otherwise do so at every start."""

import faulthandler
import os
import syslog
from collections.abc import Iterator
from contextlib import suppress

from acquisition import CameraCode, Frame
from acquisition.notes import read_note, write_note
from acquisition.runs import RecordedRuns
from daemon.errors import tell
from daemon.station.detecting.coverage import MARGIN_FRAMES, SearchedFrames
from daemon.storage.folder import StationFolder

_VERSION = 1
_LINE_BYTES = 96


class WatchedRuns(RecordedRuns):
    """Notes in a file which frame its reader has in hand."""

    def __init__(self, folder: StationFolder, camera: CameraCode, descriptor: int | None, line: int) -> None:
        super().__init__(folder.recordings, camera)
        self._descriptor, self._line = descriptor, line

    def read(self, run: str, indexes: range) -> Iterator[tuple[int, Frame]]:
        try:
            for index, frame in super().read(run, indexes):
                self._note(f"{run} {index}")
                yield index, frame
        finally:
            self._note("")

    def _note(self, text: str) -> None:
        if self._descriptor is not None:
            with suppress(OSError):
                os.pwrite(self._descriptor, f"{text:{_LINE_BYTES - 1}}\n".encode(), self._line * _LINE_BYTES)


class CrashWatch:
    """Its file has a line for each of the two readers. After a crash, Python's account of it follows them.

    A kill leaves no account, so it blames no frame. Nor does a first crash, which may have had another cause.
    """

    def __init__(self, folder: StationFolder, camera: CameraCode, coverage: SearchedFrames) -> None:
        self._path, self._descriptor = folder.root / "in-hand.txt", None
        with suppress(OSError, ValueError):
            self._judge_last_life(coverage)
        with suppress(OSError):
            self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o644)
            os.write(self._descriptor, 2 * f"{'':{_LINE_BYTES - 1}}\n".encode())
            faulthandler.enable(self._descriptor)
        self.live, self.backlog = (WatchedRuns(folder, camera, self._descriptor, line) for line in range(2))

    def close(self) -> None:
        if self._descriptor is not None:
            faulthandler.disable()
            os.close(self._descriptor)

    def _judge_last_life(self, coverage: SearchedFrames) -> None:
        *lines, account = self._path.read_text(errors="replace").split("\n", 2)
        if len(lines) < 2 or not account.startswith("Fatal Python error"):
            return
        reason = account.partition("\n")[0].removeprefix("Fatal Python error: ").lower()
        tell(f"the last detection process crashed ({reason}).", syslog.LOG_ERR)
        in_hand = [(run, int(index)) for run, index in filter(None, map(str.split, lines))]
        note = self._path.with_name("last-crash.json")
        before = read_note(note, _VERSION).get("in_hand", [])
        for run, index in in_hand:
            if any(run == other and abs(index - earlier) <= MARGIN_FRAMES for other, earlier in before):
                coverage.set_aside(run, range(index, index + 1), reason, account)
        coverage.save()
        write_note(note, _VERSION, in_hand=in_hand, account=account)
