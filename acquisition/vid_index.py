"""Which frames of a VID file are sound, judged from their headers alone."""

import os
import stat
from collections import Counter
from itertools import islice, pairwise, product
from pathlib import Path
from statistics import median
from typing import NamedTuple

from acquisition.retrying import retried
from acquisition.vid_format import (
    HEADER_BYTES,
    MAGIC,
    MAX_SIDE_PX,
    PNG_EXPORT_MAGIC,
    Header,
    VidError,
    VidLayout,
    unpack_header,
)

_SEARCH_BYTES = 4 * MAX_SIDE_PX**2 + HEADER_BYTES  # Reaches the third header even of the largest frames.
_CHUNK_BYTES = 1 << 14
_LAYOUT_VOTES = 5
_PERIOD_FRAMES = 48
_NEIGHBOURS = 3
DEFAULT_PERIOD_S = 0.031119  # The paper's camera, for a file whose single frame shows no pace.


class Entry(NamedTuple):
    position: int
    header: Header


def _lies_between(earlier: Header, header: Header, later: Header) -> bool:
    return earlier.seq < header.seq < later.seq and earlier.time < header.time < later.time


class VidIndex:
    """The headers of an open VID file, read on demand. Positions count frames from the start of the file."""

    def __init__(self, path: Path, descriptor: int) -> None:
        self._path, self._descriptor = path, descriptor
        self._recent: dict[int, Entry | None] = {}
        self.layout = self._find_layout()
        if len(self) == 0:
            raise VidError(f"{path}: the file ends inside its first frame; copy it again, or leave it out")
        self.frame_period_s = self._measure_period()

    def __len__(self) -> int:
        return retried(lambda: os.fstat(self._descriptor)).st_size // self.layout.frame_bytes

    def sound_header(self, position: int) -> Header | None:
        """The header of a whole frame, or None if the frame is damaged.

        No checksum guards seq or time, so the neighbours judge them. A real gap or clock step lasts, which
        leaves a frame in step with one side at least; nonsense is in step with neither.
        """
        entry = self._entry(position)
        if entry is None:
            return None
        if self._is_amid_regular_frames(entry):
            return entry.header
        before = self._entries(range(max(0, position - _NEIGHBOURS), position))
        after = self._entries(range(position + 1, min(len(self), position + 1 + _NEIGHBOURS)))
        header = entry.header
        if before and (before[-1].header.seq, before[-1].header.time) == (header.seq, header.time):
            return None
        if bracket := self._bracket(before, after):
            sound = _lies_between(bracket[0], header, bracket[1])
        else:
            sound = (
                any(self._in_step(other, entry) for other in before)
                or any(self._in_step(entry, other) for other in after)
                # Neighbours that disagree among themselves are no witnesses.
                or not any(self._in_step(*pair) for pair in pairwise(before + after))
            )
        return header if sound else None

    def first_sound(self, positions: range) -> Entry | None:
        for position in positions:
            if header := self.sound_header(position):
                return Entry(position, header)
        return None

    def _is_amid_regular_frames(self, entry: Entry) -> bool:
        """The usual case, decided quickly: the nearest bracket holds, and the frame lies within it."""
        if not 2 <= entry.position < len(self) - 1:
            return False
        witness, earlier, later = (self._entry(entry.position + step) for step in (-2, -1, 1))
        if not (witness and earlier and later and self._in_step(witness, earlier) and self._in_step(earlier, later)):
            return False
        return _lies_between(earlier.header, entry.header, later.header)

    def _bracket(self, before: list[Entry], after: list[Entry]) -> tuple[Header, Header] | None:
        """The nearest frames on either side that are in step, and that a third one bears out."""
        for earlier, later in product(reversed(before), after):
            if self._in_step(earlier, later) and (
                any(self._in_step(other, earlier) for other in before)
                or any(self._in_step(later, other) for other in after)
            ):
                return earlier.header, later.header
        return None

    def _in_step(self, earlier: Entry, later: Entry) -> bool:
        frames = later.header.seq - earlier.header.seq
        if frames <= 0 or later.header.time <= earlier.header.time:
            return False
        periods = (later.header.time - earlier.header.time) / self.frame_period_s
        # Two periods allow for stamps taken by a busy host, and 1% for the error of the measured period.
        return frames >= later.position - earlier.position and abs(periods - frames) <= 2 + 0.01 * frames

    def _entries(self, positions: range) -> list[Entry]:
        return [entry for position in positions if (entry := self._entry(position))]

    def _entry(self, position: int) -> Entry | None:
        """The header at a position, if nothing is wrong with it taken alone."""
        if position not in self._recent:
            if len(self._recent) > 256:
                self._recent.clear()
            header = self._header_at(position * self.layout.frame_bytes)
            if header and header.layout == self.layout and not header.faulty:
                self._recent[position] = Entry(position, header)
            else:
                self._recent[position] = None
        return self._recent[position]

    def _header_at(self, offset: int) -> Header | None:
        try:
            return unpack_header(self._read(HEADER_BYTES, offset))
        except OSError:
            return None  # A bad sector costs one frame, not the file.

    def _read(self, count: int, offset: int) -> bytes:
        return retried(lambda: os.pread(self._descriptor, count, offset))

    def _find_layout(self) -> VidLayout:
        status = retried(lambda: os.fstat(self._descriptor))
        if not stat.S_ISREG(status.st_mode):
            raise VidError(f"{self._path}: this is a folder or a device, not a file; give a .vid file")
        if status.st_size == 0:
            raise VidError(f"{self._path}: the file is empty; copy it again, or leave it out")
        found = self._first_possible_layout(min(status.st_size, _SEARCH_BYTES))
        if found is None:
            raise VidError(f"{self._path}: {self._refusal()}")
        offset, layout = found
        # The first header may be damaged and yet possible, with another site number for instance.
        headers = (self._header_at(offset + k * layout.frame_bytes) for k in range(1, _LAYOUT_VOTES))
        others = [header.layout for header in headers if header and header.layout.fault() is None]
        return Counter([layout, *others]).most_common(1)[0][0]

    def _first_possible_layout(self, limit_bytes: int) -> tuple[int, VidLayout] | None:
        for start in range(0, limit_bytes, _CHUNK_BYTES):
            try:
                chunk = self._read(_CHUNK_BYTES + HEADER_BYTES, start)
            except OSError:
                continue  # A later frame has the same layout.
            at = chunk.find(MAGIC)
            while at >= 0:
                header = unpack_header(chunk[at : at + HEADER_BYTES])
                if header and header.layout.fault() is None and (start + at) % header.layout.frame_bytes == 0:
                    return start + at, header.layout
                at = chunk.find(MAGIC, at + 1)
        return None

    def _refusal(self) -> str:
        start = self._read(HEADER_BYTES, 0)
        if header := unpack_header(start):
            return f"impossible frame size ({header.layout.fault()}); check the program that wrote the file"
        if start.startswith(MAGIC):
            return "the file ends inside its first frame; copy it again, or leave it out"
        if start.startswith(PNG_EXPORT_MAGIC):
            return "the header is the second kind, that of PNG exports; give the original recording (header ViD0)"
        if start.startswith((b"BZh", b"\x1f\x8b")):
            return "not a VID file but a compressed one; unpack it first"
        return "not a VID file (no frame starts with ViD0); give a .vid recording"

    def _measure_period(self) -> float:
        entries = filter(None, map(self._entry, range(len(self))))
        headers = [entry.header for entry in islice(entries, _PERIOD_FRAMES)]
        # Frames some way apart average out jitter; the median ignores a step or a damaged stamp.
        lag = max(1, len(headers) // 6)
        periods = [
            (later.time - earlier.time) / (later.seq - earlier.seq)
            for earlier, later in zip(headers, headers[lag:], strict=False)
            if later.seq > earlier.seq and later.time > earlier.time
        ]
        if periods:
            return max(1e-6, round(median(periods), 6))
        if len(headers) > 2:
            raise VidError(f"{self._path}: frame numbers or times never advance; check the program that wrote the file")
        return DEFAULT_PERIOD_S
