"""Finding a run's frames in the recordings. The recorder labels each frame with its run and index."""

import os
import re
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from acquisition.camera import Frame
from acquisition.recordings import recordings
from acquisition.sites import CameraCode
from acquisition.vid_format import HEADER_BYTES, Header, unpack_header

_LABEL = re.compile(r"meteord (\w+) ([0-9]+)")


def label(run: str, index: int) -> str:
    """The text of a recorded frame's header."""
    return f"meteord {run} {index}"


@dataclass(frozen=True)
class RunFile:
    """A recording, as far as it was written. Frames that the recorder lost are missing from within `indexes`."""

    path: Path
    run: str
    indexes: range
    frame_count: int
    width: int
    height: int

    def count(self, indexes: range) -> int:
        """How many of these frames it holds."""
        if len(self.indexes) == self.frame_count:
            return len(range(max(indexes.start, self.indexes.start), min(indexes.stop, self.indexes.stop)))
        with self.path.open("rb", buffering=0) as file:
            return self._position(file, indexes.stop) - self._position(file, indexes.start)

    def read(self, indexes: range) -> Iterator[tuple[int, Frame]]:
        """Passes over frames that are damaged."""
        with self.path.open("rb", buffering=0) as file:
            for position in range(self._position(file, indexes.start), self._position(file, indexes.stop)):
                pixels = np.empty((self.height, self.width), "<u2")
                if os.preadv(file.fileno(), [pixels.data], position * pixels.nbytes) < pixels.nbytes:
                    return
                flat, lost = pixels.reshape(-1), HEADER_BYTES // 2
                if found := _labelled(flat[:lost].tobytes()):
                    header, _, index = found
                    flat[:lost] = np.resize(pixels[-(-lost // self.width)], lost)  # as VidReader does
                    yield index, Frame(header.seq, header.time, pixels, header.flags, header.clock)

    def _position(self, file: BinaryIO, index: int) -> int:
        """Of the first frame from `index` on."""

        def index_at(position: int) -> int:
            for later in range(position, self.frame_count):
                if found := _labelled_at(file, later * 2 * self.width * self.height):
                    return found[2]
            return self.indexes.stop

        return bisect_left(range(self.frame_count), index, key=index_at)


class RecordedRuns:
    """One camera's recordings, which may grow and be deleted while they are read."""

    def __init__(self, folder: Path, camera: CameraCode) -> None:
        self.folder, self.camera = folder, camera
        self._known: dict[Path, tuple[os.stat_result, RunFile | None]] = {}

    def listing(self) -> list[tuple[Path, int, RunFile | None]]:
        """Each recording, oldest first, with its size. One that another program wrote belongs to no run."""
        known = {}
        for path in recordings(self.folder, self.camera):
            with suppress(OSError):
                status, (earlier, file) = path.stat(), self._known.get(path, (None, None))
                if not earlier or (earlier.st_size, earlier.st_mtime_ns) != (status.st_size, status.st_mtime_ns):
                    file = _examine(path, status.st_size)
                known[path] = status, file
        self._known = known
        return [(path, status.st_size, file) for path, (status, file) in known.items()]

    def files(self) -> list[RunFile]:
        try:
            return [file for _, _, file in self.listing() if file]
        except OSError:
            return []  # the recorder raises the alarm

    def read(self, run: str, indexes: range) -> Iterator[tuple[int, Frame]]:
        """Those of the frames that are there, each with its index."""
        for file in self.files():
            if file.run == run and file.indexes.start < indexes.stop and indexes.start < file.indexes.stop:
                with suppress(OSError):
                    yield from file.read(indexes)


def _examine(path: Path, size: int) -> RunFile | None:
    with suppress(OSError), path.open("rb", buffering=0) as file:
        if not (first := _labelled_at(file, 0)):
            return None
        header, run, first_index = first
        layout = header.layout
        for count in range(size // layout.frame_bytes, 0, -1):  # a power cut may leave zeros at the end
            if last := _labelled_at(file, (count - 1) * layout.frame_bytes):
                return RunFile(path, run, range(first_index, last[2] + 1), count, layout.width, layout.height)
    return None


def _labelled_at(file: BinaryIO, offset: int) -> tuple[Header, str, int] | None:
    return _labelled(os.pread(file.fileno(), HEADER_BYTES, offset))


def _labelled(data: bytes) -> tuple[Header, str, int] | None:
    header = unpack_header(data)
    if header and not header.layout.fault() and (match := _LABEL.match(header.text)):
        return header, match[1], int(match[2])
    return None
