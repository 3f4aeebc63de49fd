"""Which times a station's recordings still hold, and the frames of a span."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from acquisition import Frame, VidError
from acquisition.camera import FrameFormat
from acquisition.stored import open_stored
from daemon.errors import UserError, refusal_text
from daemon.storage.folder import StationFolder

_NAME = re.compile(r"dump_([0-9A-Fa-f]{8})_.+\.(?:vid|h264|hevc|mjpeg|video)")
_NAME_SLACK_S = 60  # a name is the first free second from its first frame on
_FILES_BEFORE = 3  # that begin earlier, and may reach into a span
_SEAM_S = 1.0


class Reel(NamedTuple):
    """One recording. It ends with the end of its last exposure."""

    path: Path
    camera: str
    begin_time: float
    end_time: float
    format: FrameFormat


def reels_between(folder: StationFolder, begin_time: float, end_time: float) -> list[Reel]:
    """In order of time. The names say which files are worth opening, and those that cannot be read are passed over."""
    named = _named(folder)
    times = [time for time, _ in named]
    near = named[max(0, bisect_left(times, begin_time) - _FILES_BEFORE) : bisect_right(times, end_time + _NAME_SLACK_S)]
    reels = filter(None, (_reel(path) for _, path in near))
    return sorted((r for r in reels if r.begin_time < end_time and r.end_time > begin_time), key=lambda r: r.begin_time)


def first_reel_after(folder: StationFolder, time: float) -> Reel | None:
    reels = (_reel(path) for named_time, path in _named(folder) if named_time > time - 1)
    return next((reel for reel in reels if reel and reel.begin_time >= time), None)


def next_recorded_time(folder: StationFolder, time: float) -> float | None:
    """That time itself if it is recorded and an exposure begins after it, or else the next recording's beginning."""
    if any(time <= reel.end_time - (reel.format.period_s or 0) for reel in reels_between(folder, time, time)):
        return time
    return following.begin_time if (following := first_reel_after(folder, time)) else None


def last_reel(folder: StationFolder) -> Reel | None:
    return next(filter(None, (_reel(path) for _, path in reversed(_named(folder)))), None)


def spans_of(reels: list[Reel]) -> list[tuple[float, float]]:
    spans: list[tuple[float, float]] = []
    for reel in reels:
        if spans and reel.begin_time - spans[-1][1] < _SEAM_S:
            spans[-1] = spans[-1][0], max(spans[-1][1], reel.end_time)
        else:
            spans.append((reel.begin_time, reel.end_time))
    return spans


def frames_of(reels: list[Reel], begin_time: float, end_time: float) -> Iterator[Frame]:
    """Those whose exposures begin in the span, each moment once. A file that ages out meanwhile ends early."""
    after_time = begin_time - 1e-4
    for reel in reels:
        with suppress(VidError, OSError):
            for frame in open_stored(reel.path).frames_between(after_time, end_time - 1e-4):
                after_time = frame.time
                yield frame


def _named(folder: StationFolder) -> list[tuple[int, Path]]:
    try:
        paths = list(folder.recordings.iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise UserError(refusal_text(error)) from error
    return sorted((int(name[1], 16), path) for path in paths if (name := _NAME.fullmatch(path.name)))


def _reel(path: Path) -> Reel | None:
    with suppress(VidError, OSError):
        return _reel_of_size(path, (status := path.stat()).st_size, status.st_mtime_ns)
    return None


@lru_cache(maxsize=4096)
def _reel_of_size(path: Path, size: int, changed_ns: int) -> Reel:
    extent = (file := open_stored(path)).extent()
    end_time = extent.last_time + (file.format.period_s or 0)
    return Reel(path, str(extent.camera), extent.first_time, end_time, file.format)
