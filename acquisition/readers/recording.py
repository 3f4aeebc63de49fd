"""What every format's reader offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from acquisition.camera import ClockQuality, Frame, FrameFormat, Kind
from acquisition.sites import CameraCode
from acquisition.times.stamps import FrameTimes
from acquisition.vid_format import MAX_SIDE_PX, MIN_SIDE_PX, VidError
from acquisition.vid_reader import TIME_TOLERANCE_S

Numbered = Iterator[tuple[int, Frame | None]]


class RecordingError(VidError):
    """A recording cannot be used, or not to its end. The message is one line: the file, the cause and what to do."""


@dataclass(frozen=True, kw_only=True)
class Recording(ABC):
    """Describes frames on disk. It holds no open file, so it can be sent to another process or machine."""

    path: Path
    kind: Kind
    camera: CameraCode
    size: tuple[int, int]  # width, height
    frames: int
    first_time: float
    last_time: float
    frame_period_s: float
    saturation_counts: int | None  # None leaves it to the settings
    clock: ClockQuality = "unknown"
    labelled: bool = False  # whether it heeds what the user says of camera, start and rate
    first_seq: int | None = None  # only where the format has no counter of its own
    seekable: bool = True  # or else reading starts at the first frame, whichever is wanted
    length_error: float = 0  # how far `frames`, and with it `last_time`, may be out, as a share
    notes: tuple[str, ...] = ()  # what had to be assumed
    time_source: str = "each frame's own header gives its time"
    rotation_deg: int = 0  # anticlockwise, by which a player turns the frames; they are read as they are stored

    @property
    def format(self) -> FrameFormat:
        return FrameFormat(*self.size, self.frame_period_s, self.saturation_counts, self.kind)

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.path,)

    @property
    def last_number(self) -> int:
        """The last frame's `seq` less the first's."""
        return round((self.last_time - self.first_time) / self.frame_period_s)

    def read(self, start: int = 0) -> Numbered:
        """Each position from `start` on with its frame, or with None if that is damaged.

        A file that is cut or undecodable gives the frames that it can, and then raises RecordingError.
        """
        with explained(self.path):
            yield from self._read(start)

    def frames_between(self, after_time: float, before_time: float) -> Iterator[Frame]:
        """Both times are excluded."""
        for _, frame in self.read(self._position_before(after_time)):
            if frame and frame.time >= before_time - TIME_TOLERANCE_S:
                return
            if frame and frame.time > after_time + TIME_TOLERANCE_S:
                yield frame

    @abstractmethod
    def _read(self, start: int) -> Numbered: ...

    def _position_before(self, time: float) -> int:
        return max(0, int((time - self.first_time) / self.frame_period_s) - 1) if self.seekable else 0


@dataclass(frozen=True, kw_only=True)
class TimedRecording(Recording):
    """One whose frames carry no number, so that it holds a number and a time for each."""

    times: FrameTimes = field(compare=False, repr=False)

    @property
    def last_number(self) -> int:
        return int(self.times.numbers[-1])

    def _frame(self, position: int, pixels: NDArray[np.uint16], counter: int = 0) -> Frame:
        seq = counter + (self.first_seq or 0) + int(self.times.numbers[position])
        return Frame(seq, self.first_time + float(self.times.times_s[position]), pixels, clock=self.clock)

    def _position_before(self, time: float) -> int:
        return max(0, int(np.searchsorted(self.times.times_s, time - self.first_time)) - 1)


def require_size(path: Path, width: int, height: int) -> tuple[int, int]:
    """Call it before any pixels are read."""
    if not MIN_SIDE_PX <= min(width, height) <= max(width, height) <= MAX_SIDE_PX:
        raise RecordingError(
            f"{path}: its frames have {width} x {height} pixels, where a side must be {MIN_SIDE_PX} to {MAX_SIDE_PX}; "
            "crop or bin larger ones"
        )
    return width, height


def cut_short(path: Path, frames: int) -> RecordingError:
    return RecordingError(
        f"{path}: the file is cut short after {frames:,} whole frames; copy it again to have the rest"
    )


def no_light(path: Path) -> RecordingError:
    return RecordingError(f"{path}: every pixel is NaN or infinite; check the program that wrote it")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Five libraries decode these files, and each has many ways to fail on a broken one."""
    try:
        yield
    except RecordingError:
        raise
    except VidError as error:
        raise RecordingError(str(error)) from error
    except FileNotFoundError as error:
        raise RecordingError(f"{path}: no such file; check the path") from error
    except PermissionError as error:
        raise RecordingError(f"{path}: cannot be opened (permission denied); check its permissions") from error
    except EOFError as error:
        raise RecordingError(f"{path}: the file is cut short; copy it again, or leave it out") from error
    except Exception as error:
        reason = str(getattr(error, "strerror", None) or error).partition("\n")[0][:120] or type(error).__name__
        raise RecordingError(f"{path}: cannot be decoded ({reason}); copy it again, or leave it out") from error
