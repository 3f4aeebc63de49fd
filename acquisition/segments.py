"""Segments: a stream's packets as they came, one after another, and beside them a table of their frames' times.

The table's first line is a JSON comment. Each row is a packet, and has the frame that it gave if that was whole. A
packet whose frame comes after later ones has a second row. Rows follow their packets, so a crash costs one frame.
"""

import contextlib
import json
import os
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from acquisition.camera import Frame, FrameFormat
from acquisition.coded import CodedFrame, Coding, counts_of
from acquisition.retrying import retried
from acquisition.sites import CameraCode, camera_of
from acquisition.vid_format import VidError

VERSION = 1
_COLUMNS = "offset,bytes,key,index,seq,time,time_error_s"
_FORMAT_FIELDS = {"width": int, "height": int, "period_s": float, "top_counts": int}
_END_BYTES = 1 << 16


class Extent(NamedTuple):
    """Of a segment or a VID file. One that `is_cut` ends inside a frame."""

    camera: CameraCode
    frames: int
    first_time: float
    last_time: float
    is_cut: bool = False


class Row(NamedTuple):
    offset: int
    size: int
    is_key: bool
    place: int  # the frame's index in its run, or -1
    seq: int
    time: float
    time_error_s: float | None


def times_path(segment: Path) -> Path:
    """The table beside a segment of a compressed stream."""
    return segment.with_name(f"{segment.name}.times.csv")


def suffix_for(coding: Coding) -> str:
    return f".{coding.codec}" if coding.codec in ("h264", "hevc", "mjpeg") else ".video"


class SegmentWriter:
    """Unbuffered. It may begin at any frame, since it then writes the packets from the key frame before it."""

    def __init__(self, path: Path, camera: str, run: str, coding: Coding) -> None:
        self.path, self.bytes_written = path, 0
        header = {"version": VERSION, "camera": camera, "run": run, "codec": coding.codec}
        header |= {"extradata": coding.extradata.hex(), **dict(zip(_FORMAT_FIELDS, coding.format, strict=False))}
        self._head = f"# {json.dumps(header)}\n{_COLUMNS}\n".encode()
        self._lead = coding.extradata if coding.extradata.startswith(b"\0\0") else b""  # for other players
        self._group: list[bytes] = []
        self._offsets: list[int] = []
        with contextlib.ExitStack() as stack:
            self._data, self._table = (stack.enter_context(each.open("wb", 0)) for each in (path, times_path(path)))
            self._files = stack.pop_all()

    def write(self, index: int, frame: CodedFrame) -> None:
        """After an OSError, close it."""
        if frame.group is not self._group:
            self._group, self._offsets = frame.group, []
        first, end = len(self._offsets), self.bytes_written + len(self._lead)
        new = frame.group[first : frame.place + 1]
        for packet in new:
            self._offsets.append(end)
            end += len(packet)
        rows = [f"{self._packet(place)},,,,\n" for place in range(first, frame.place)]
        rows.append(f"{self._packet(frame.place)},{index},{frame.seq},{frame.time:.6f},{frame.time_error_s or 0}\n")
        for file, data in (
            (self._data, self._lead + b"".join(new)),
            (self._table, self._head + "".join(rows).encode()),
        ):
            while data:
                data = data[file.write(data) :]
        self.bytes_written, self._head, self._lead = end, b"", b""

    def rename(self, path: Path) -> None:
        times_path(self.path).rename(times_path(path))
        self.path = self.path.rename(path)

    def sync(self) -> None:
        for file in (self._data, self._table):
            os.fdatasync(file.fileno())

    def close(self) -> None:
        self._files.close()

    def _packet(self, place: int) -> str:
        return f"{self._offsets[place]},{len(self._group[place])},{int(place == 0)}"


@dataclass(frozen=True)
class Segment:
    """As far as it was written when it was looked at."""

    path: Path
    camera: str
    run: str
    coding: Coding
    first: Row
    last: Row

    @classmethod
    def at(cls, path: Path) -> "Segment":
        """It reads only both ends of the table. Raises OSError or VidError."""

        def read_ends() -> tuple[bytes, bytes]:
            with times_path(path).open("rb") as file:
                head = file.read(_END_BYTES)
                file.seek(max(os.fstat(file.fileno()).st_size - _END_BYTES, 0))
                return head, file.read(_END_BYTES).partition(b"\n")[2]

        (head, tail), size = retried(read_ends), retried(path.stat).st_size
        try:
            header = json.loads(head.partition(b"\n")[0][1:])
            if header["version"] != VERSION:
                raise VidError(f"{times_path(path)}: it is not of version {VERSION}; upgrade meteord")
            format = FrameFormat(*(kind(header[name]) for name, kind in _FORMAT_FIELDS.items()))._replace(kind="video")
            coding = Coding(header["codec"], bytes.fromhex(header["extradata"]), format)
            first = next(_frames_in(head.splitlines(True), size))
            lines = tail.splitlines(True)[::-1]
            last = next(_frames_in(lines, size), None) or [*_frames_in(_lines(path), size)][-1]
            return cls(path, str(header["camera"]), str(header["run"]), coding, first, last)
        except (ValueError, LookupError, TypeError, StopIteration, RecursionError):
            raise VidError(f"{times_path(path)}: it lists no whole frame of {path.name}; leave both out") from None

    @property
    def indexes(self) -> range:
        return range(self.first.place, self.last.place + 1)

    @property
    def format(self) -> FrameFormat:
        return self.coding.format

    def extent(self) -> Extent:
        return Extent(camera_of(self.camera), len(self.indexes), self.first.time, self.last.time)

    def count(self, indexes: range) -> int:
        return len(range(max(indexes.start, self.first.place), min(indexes.stop, self.last.place + 1)))

    def read(self, indexes: range) -> Iterator[tuple[int, Frame]]:
        """Passes over frames that cannot be decoded, and those that are built on them."""
        return self._decoded(lambda row: row.place, indexes.start, indexes.stop)

    def numbered(self, start: int) -> Iterator[tuple[int, Frame | None]]:
        due, indexes = start, self.indexes
        for index, frame in self.read(indexes[start:]):
            yield from ((missing, None) for missing in range(due, index - indexes.start))
            due = index - indexes.start + 1
            yield due - 1, frame
        yield from ((missing, None) for missing in range(due, len(indexes)))

    def frames_between(self, after_time: float, before_time: float) -> Iterator[Frame]:
        return (frame for _, frame in self._decoded(lambda row: row.time, after_time + 2e-6, before_time - 2e-6))

    def _decoded(self, key: Callable[[Row], float], start: float, stop: float) -> Iterator[tuple[int, Frame]]:
        import av

        rows = {row.offset: row for row in map(_row, _lines(self.path)) if row}
        wanted = {
            offset for offset, row in rows.items() if 0 <= row.place <= self.last.place and start <= key(row) < stop
        }
        if not wanted:
            return
        offsets = sorted(rows)
        keys = [at for at, offset in enumerate(offsets) if rows[offset].is_key and offset <= min(wanted)]
        # A picture that is shown before its key frame may be built on the group before.
        leads = len(keys) > 1 and rows[offsets[keys[-1]]].place > min(rows[offset].place for offset in wanted)
        chosen = offsets[keys[-1 - leads] if keys else 0 : bisect_left(offsets, max(wanted)) + 1]
        decoder, groups, group, spoilt = self.coding.decoder(), dict[int, int](), -1, set[int]()
        with retried(lambda: self.path.open("rb", 0)) as file:
            for offset in [*chosen, None]:
                try:
                    packet = None
                    if offset is not None:
                        group = groups[offset] = offset if rows[offset].is_key else group
                        packet = av.Packet(retried(partial(os.pread, file.fileno(), rows[offset].size, offset)))
                        packet.pts = offset
                    pictures = [] if packet and group in spoilt else decoder.decode(packet)
                except (OSError, av.FFmpegError):
                    spoilt.add(group)
                    continue
                for picture in pictures:
                    if picture.is_corrupt or (picture.width, picture.height) != self.format[:2]:
                        spoilt.add(groups.get(picture.pts, group))
                    elif picture.pts in wanted and groups[picture.pts] not in spoilt:
                        row = rows[picture.pts]
                        yield row.place, Frame(row.seq, row.time, counts_of(picture), 0, "host", row.time_error_s)


def _lines(path: Path) -> list[bytes]:
    return retried(times_path(path).read_bytes).splitlines(True)


def _frames_in(lines: list[bytes], data_bytes: int) -> Iterator[Row]:
    return (row for row in map(_row, lines) if row and row.place >= 0 and row.offset + row.size <= data_bytes)


def _row(line: bytes) -> Row | None:
    """None for a line that is no whole row."""
    try:
        offset, size, key, index, seq, time, error = line.split(b",")
        frame = (int(index), int(seq), float(time), float(error)) if index else (-1, 0, 0.0, None)
        row = Row(int(offset), int(size), key == b"1", *frame)
    except ValueError:
        return None
    return (
        row if line.endswith(b"\n") and row.offset >= 0 and 0 < row.size < 1 << 28 and 0 <= row.time < 2**32 else None
    )
