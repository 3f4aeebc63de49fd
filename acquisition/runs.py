"""Finding a run's frames in the recordings. The recorder labels each frame with its run and index."""

import os
import re
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Protocol

from acquisition.camera import Frame, FrameFormat
from acquisition.recordings import recordings
from acquisition.retrying import retried
from acquisition.sites import CameraCode
from acquisition.vid_format import HEADER_BYTES, Header, VidError, unpack_header
from acquisition.vid_index import VidIndex
from acquisition.vid_reader import read_pixels

_MOST_DAMAGED_AT_START = 256
_LABEL = re.compile(r"meteord (\w+) ([0-9]+)")


def label(run: str, index: int) -> str:
    """The text of a recorded frame's header."""
    return f"meteord {run} {index}"


class RunFile(Protocol):
    """A VID file or a segment, as far as it was written. Frames may be missing from within `indexes`."""

    @property
    def path(self) -> Path: ...
    @property
    def run(self) -> str: ...
    @property
    def indexes(self) -> range: ...
    @property
    def format(self) -> FrameFormat: ...

    def count(self, indexes: range) -> int:
        """How many of these frames it holds."""

    def read(self, indexes: range) -> Iterator[tuple[int, Frame]]:
        """Passes over frames that are damaged, or cannot be read."""


@dataclass(frozen=True)
class VidRunFile:
    path: Path
    run: str
    indexes: range
    frame_count: int
    width: int
    height: int

    @property
    def format(self) -> FrameFormat:
        return FrameFormat(self.width, self.height)

    def count(self, indexes: range) -> int:
        if len(self.indexes) == self.frame_count:
            return len(range(max(indexes.start, self.indexes.start), min(indexes.stop, self.indexes.stop)))
        with _opened(self.path) as file:
            return self._position(file, indexes.stop) - self._position(file, indexes.start)

    def read(self, indexes: range) -> Iterator[tuple[int, Frame]]:
        with _opened(self.path) as file:
            for position in range(self._position(file, indexes.start), self._position(file, indexes.stop)):
                if (found := _labelled_at(file, position * 2 * self.width * self.height)) and found[2] in indexes:
                    header, _, index = found
                    if (pixels := read_pixels(file.fileno(), header.layout, position)) is not None:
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
        self.unreadable: dict[Path, str] = {}  # at the last listing, each with the cause
        self._known: dict[Path, tuple[os.stat_result, RunFile | None]] = {}

    def listing(self) -> list[tuple[Path, int, RunFile | None]]:
        """Each recording, oldest first, with its size. One of another program, or in `unreadable`, has no run."""
        known, listing, unreadable = {}, [], {}
        for path in recordings(self.folder, self.camera):
            (earlier, file), size = self._known.get(path, (None, None)), 0
            try:
                size = (status := retried(path.stat)).st_size
                if not earlier or (earlier.st_size, earlier.st_mtime_ns) != (size, status.st_mtime_ns):
                    file = _examine(path, size)
                known[path] = status, file
            except FileNotFoundError:
                continue
            except OSError as error:
                unreadable[path], file = error.strerror or "", None
            listing.append((path, size, file))
        self._known, self.unreadable = known, unreadable
        return listing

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
    if path.suffix == ".vid":
        return _examine_vid(path, size)
    from acquisition.segments import Segment

    try:
        return Segment.at(path)
    except (VidError, FileNotFoundError):
        return None


def _examine_vid(path: Path, size: int) -> RunFile | None:
    """Raises OSError if no header can be read. Damaged frames at its start still belong to it."""
    with _opened(path) as file:
        try:
            layout = VidIndex(path, file.fileno()).layout
        except VidError:
            return None

        def labelled(positions: range) -> Iterator[tuple[int, str, int]]:
            found = ((position, _labelled_at(file, position * layout.frame_bytes)) for position in positions)
            return ((position, label[1], label[2]) for position, label in found if label)

        positions = range(size // layout.frame_bytes)
        for first_position, run, first_index in labelled(positions[:_MOST_DAMAGED_AT_START]):
            for last_position, _, last_index in labelled(positions[::-1]):  # a power cut may leave zeros at the end
                indexes = range(max(0, first_index - first_position), last_index + 1)
                return VidRunFile(path, run, indexes, last_position + 1, layout.width, layout.height)
        retried(lambda: os.pread(file.fileno(), HEADER_BYTES, 0))  # tells a failing disk from another program's file
    return None


def _opened(path: Path) -> BinaryIO:
    return retried(lambda: path.open("rb", buffering=0))


def _labelled_at(file: BinaryIO, offset: int) -> tuple[Header, str, int] | None:
    with suppress(OSError):
        header = unpack_header(retried(lambda: os.pread(file.fileno(), HEADER_BYTES, offset)))
        if header and not header.layout.fault() and (match := _LABEL.match(header.text)):
            return header, match[1], int(match[2])
    return None
