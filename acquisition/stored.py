"""The one reader of what a station records: VID files and segments."""

import os
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Protocol, Self

from acquisition.camera import Frame, FrameFormat
from acquisition.retrying import retried
from acquisition.segments import Extent, Segment
from acquisition.vid_format import HEADER_BYTES, Header, unpack_header
from acquisition.vid_index import VidIndex
from acquisition.vid_reader import VidReader, read_pixels

_MOST_DAMAGED_AT_START = 256


class StoredFile(Protocol):
    """As far as it was written. Frames may be missing from within `indexes`. Another program's file has no `run`."""

    @property
    def path(self) -> Path: ...
    @property
    def run(self) -> str: ...
    @property
    def indexes(self) -> range: ...
    @property
    def format(self) -> FrameFormat: ...

    def extent(self) -> Extent: ...

    def count(self, indexes: range) -> int:
        """How many of these frames it holds."""

    def read(self, indexes: range) -> Iterator[tuple[int, Frame]]:
        """Each with its index. Passes over frames that are damaged, or cannot be read."""

    def numbered(self, start: int) -> Iterator[tuple[int, Frame | None]]:
        """Each place in the file from `start` on, with its frame, or with None if that is damaged."""

    def frames_between(self, after_time: float, before_time: float) -> Iterator[Frame]:
        """Both times are excluded."""


def open_stored(path: Path, is_segment: bool | None = None) -> StoredFile:
    """Unless told, the suffix says which it is. Raises OSError or VidError."""
    return Segment.at(path) if (path.suffix != ".vid" if is_segment is None else is_segment) else VidFile.at(path)


@dataclass(frozen=True)
class VidFile:
    path: Path
    format: FrameFormat
    run: str = ""
    indexes: range = range(0)
    frame_count: int = 0  # up to the last that has a label

    @classmethod
    def at(cls, path: Path) -> Self:
        """Damaged frames at its start still belong to its run."""
        with _opened(path) as file:
            index = VidIndex(path, file.fileno())

            def labelled(positions: range) -> Iterator[tuple[int, Header, str, int]]:
                found = ((at, _labelled_at(file, at * index.layout.frame_bytes)) for at in positions)
                return ((at, *label) for at, label in found if label)

            positions = range(len(index))
            for first_at, header, run, first_index in labelled(positions[:_MOST_DAMAGED_AT_START]):
                for last_at, _, _, last_index in labelled(positions[::-1]):  # a power cut may leave zeros at the end
                    indexes = range(max(0, first_index - first_at), last_index + 1)
                    format = header._replace(layout=index.layout).format(index.frame_period_s)
                    return cls(path, format, run, indexes, last_at + 1)
            # This read tells a failing disk from another program's file.
            first = unpack_header(retried(lambda: os.pread(file.fileno(), HEADER_BYTES, 0)))
            header = Header(index.layout, 0, 0, 0, first.text if first else "", False)
            return cls(path, header.format(index.frame_period_s))

    def extent(self) -> Extent:
        with VidReader(self.path) as reader:
            is_cut = self.path.stat().st_size % reader.layout.frame_bytes != 0
            return Extent(reader.camera, len(reader), reader.first_time, reader.last_time, is_cut)

    def count(self, indexes: range) -> int:
        if len(self.indexes) == self.frame_count:
            return len(range(max(indexes.start, self.indexes.start), min(indexes.stop, self.indexes.stop)))
        with _opened(self.path) as file:
            return self._position(file, indexes.stop) - self._position(file, indexes.start)

    def read(self, indexes: range) -> Iterator[tuple[int, Frame]]:
        with _opened(self.path) as file:
            for position in range(self._position(file, indexes.start), self._position(file, indexes.stop)):
                if (found := self._labelled(file, position)) and found[2] in indexes:
                    header, _, index = found
                    if (pixels := read_pixels(file.fileno(), header.layout, position)) is not None:
                        yield index, Frame(header.seq, header.time, pixels, header.flags, header.clock)

    def numbered(self, start: int) -> Iterator[tuple[int, Frame | None]]:
        with VidReader(self.path) as reader:
            yield from ((position, reader.frame_at(position)) for position in range(start, len(reader)))

    def frames_between(self, after_time: float, before_time: float) -> Iterator[Frame]:
        with VidReader(self.path) as reader:
            yield from reader.frames_between(after_time, before_time)

    def _labelled(self, file: BinaryIO, position: int) -> tuple[Header, str, int] | None:
        return _labelled_at(file, position * 2 * self.format.width * self.format.height)

    def _position(self, file: BinaryIO, index: int) -> int:
        """Of the first frame from `index` on."""

        def index_at(position: int) -> int:
            for later in range(position, self.frame_count):
                if found := self._labelled(file, later):
                    return found[2]
            return self.indexes.stop

        return bisect_left(range(self.frame_count), index, key=index_at)


def _opened(path: Path) -> BinaryIO:
    """A named pipe is not waited for."""
    return retried(lambda: open(path, "rb", 0, opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK)))


def _labelled_at(file: BinaryIO, offset: int) -> tuple[Header, str, int] | None:
    with suppress(OSError):
        header = unpack_header(retried(lambda: os.pread(file.fileno(), HEADER_BYTES, offset)))
        if header and not header.layout.fault() and (label := header.run_and_index):
            return header, *label
    return None
