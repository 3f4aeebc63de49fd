"""Reading VID files."""

import os
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from acquisition.camera import Frame
from acquisition.retrying import retried
from acquisition.vid_format import Header, VidError, VidLayout
from acquisition.vid_index import VidIndex

TIME_TOLERANCE_S = 2e-6  # Files hold microseconds, so a frame's live time and its stored time differ a little.


class VidReader:
    """The sound frames of a VID file, which may be cut short, damaged in places, or still growing.

    Each frame is a new uint16 array that the caller may keep. The pixels that the header overwrote (58 at the
    start of row 0) are lost; in their place stand the same columns of the first row below the header.
    Raises VidError for a file that has no frame to give.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._damaged: set[int] = set()
        self._descriptor = _open(self.path)
        self._release = weakref.finalize(self, os.close, self._descriptor)
        try:
            self._index = VidIndex(self.path, self._descriptor)
            first = self._index.first_sound(range(len(self)))
            if first is None:
                raise VidError(f"{self.path}: every frame is damaged or flagged as bad; leave this file out")
        except OSError as error:
            self.close()
            raise VidError(f"{self.path}: cannot be read ({error.strerror}); check the disk") from error
        except VidError:
            self.close()
            raise
        self._first = first.header
        self.layout = layout = self._index.layout
        self.width, self.height, self.camera = layout.width, layout.height, layout.camera
        self.frame_period_s = self._index.frame_period_s
        self.first_seq, self.first_time, self.text = self._first.seq, self._first.time, self._first.text

    @property
    def last_seq(self) -> int:
        return self._last().seq

    @property
    def last_time(self) -> float:
        return self._last().time

    @property
    def damaged_frames(self) -> int:
        """Frames skipped so far. Reading one twice counts it once."""
        return len(self._damaged)

    def __len__(self) -> int:
        """Whole frames now in the file, damaged ones included."""
        if not self._release.alive:
            raise ValueError(f"{self.path} is closed")
        return len(self._index)

    def __iter__(self) -> Iterator[Frame]:
        return self._read(0, lambda header: False)

    def frames(self, first_seq: int, last_seq: int) -> Iterator[Frame]:
        """Frames from `first_seq` to `last_seq`, both included. Takes seq to rise through the file."""
        start = self._bisect(lambda header: header.seq >= first_seq)
        return self._read(start, lambda header: header.seq > last_seq)

    def frames_between(self, after_time: float, before_time: float) -> Iterator[Frame]:
        """Frames between two times, both excluded. Takes time to rise through the file."""
        return self._read(self.position_after(after_time), lambda header: header.time >= before_time - TIME_TOLERANCE_S)

    def position_after(self, time: float) -> int:
        """Where the frames that are later than `time` start."""
        return self._bisect(lambda header: header.time > time + TIME_TOLERANCE_S)

    def frame_at(self, position: int) -> Frame | None:
        """None for a damaged frame."""
        header = self._index.sound_header(position)
        if header and (pixels := read_pixels(self._descriptor, self.layout, position)) is not None:
            return Frame(header.seq, header.time, pixels, header.flags, header.clock)
        self._damaged.add(position)
        return None

    def positions_by_seq(self) -> dict[int, int]:
        """Where each sound frame stands in the file, counted in frames. No pixels are read."""
        headers = map(self._index.sound_header, range(len(self)))
        return {header.seq: position for position, header in enumerate(headers) if header}

    def close(self) -> None:
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _last(self) -> Header:
        last = self._index.first_sound(range(len(self))[::-1])
        return last.header if last else self._first

    def _bisect(self, reached: Callable[[Header], bool]) -> int:
        """The position after the last sound frame that has not `reached` the goal."""
        low, high = 0, len(self)
        while low < high:
            middle = (low + high) // 2
            entry = self._index.first_sound(range(middle, high))
            if entry is None or reached(entry.header):
                high = middle
            else:
                low = entry.position + 1
        return low

    def _read(self, position: int, beyond: Callable[[Header], bool]) -> Iterator[Frame]:
        while position < len(self):
            header = self._index.sound_header(position)
            if header and beyond(header):
                return
            if frame := self.frame_at(position):
                yield frame
            position += 1


def read_pixels(descriptor: int, layout: VidLayout, position: int) -> NDArray[np.uint16] | None:
    """None for a frame that cannot be read, or is not all there."""
    stored = np.empty((layout.height, layout.width), f"<u{layout.pixel_bytes}")
    rest, end = stored.data.cast("B"), (position + 1) * layout.frame_bytes
    with suppress(OSError):
        while rest and (count := retried(partial(os.preadv, descriptor, [rest], end - len(rest)))):
            rest = rest[count:]
    return None if rest else without_header(stored, layout)


def without_header(stored: NDArray, layout: VidLayout) -> NDArray[np.uint16]:
    """A stored frame, which is changed, with pixels from the row below in place of its header."""
    pixels = stored.astype(np.uint16, copy=False)
    lost = -(-layout.header_bytes // layout.pixel_bytes)
    first_whole_row = -(-lost // layout.width)
    row = pixels[first_whole_row]
    pixels.reshape(-1)[:lost] = row[:lost] if lost <= len(row) else np.resize(row, lost)
    return pixels


def _open(path: Path) -> int:
    try:
        return retried(lambda: os.open(path, os.O_RDONLY | os.O_NONBLOCK))  # A named pipe is not waited for.
    except FileNotFoundError:
        raise VidError(f"{path}: no such file; check the path") from None
    except OSError as error:
        raise VidError(f"{path}: cannot be opened ({error.strerror}); check the path and its permissions") from error
