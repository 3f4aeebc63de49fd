"""A camera's continuous recordings in a folder: their names, their order, and the frames in them.

Neither a file's name nor its modification time tells when it was recorded once a clock is stepped or an old night
is replayed. So a small file beside the recordings lists them in order.
"""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from acquisition.camera import Frame
from acquisition.notes import read_note, write_note
from acquisition.retrying import retried
from acquisition.segments import Segment
from acquisition.sites import CameraCode
from acquisition.vid_format import VidError
from acquisition.vid_reader import TIME_TOLERANCE_S, VidReader

_ORDER_VERSION = 1


def recording_path(folder: Path, camera: CameraCode, start_s: int, suffix: str = ".vid") -> Path:
    return folder / f"dump_{start_s:08X}_{camera}{suffix}"


def recordings(folder: str | Path, camera: CameraCode) -> list[Path]:
    """The camera's recordings, first recorded first. Those put there by others come before ours, by name."""
    folder = Path(folder)
    pattern = re.compile(rf"dump_[0-9A-Fa-f]{{8}}_{camera}\.(vid|h264|hevc|mjpeg|video)")
    try:
        paths = retried(lambda: [path for path in folder.iterdir() if pattern.fullmatch(path.name) and path.is_file()])
    except (FileNotFoundError, NotADirectoryError):
        return []
    rank = {name: k for k, name in enumerate(_load_order(folder, camera))}
    return sorted(paths, key=lambda path: (rank.get(path.name, -1), path.name.upper()))


def note_newest(path: Path, camera: CameraCode) -> None:
    """Put a recording last in the order."""
    names = [other.name for other in recordings(path.parent, camera) if other != path]
    write_note(_order_path(path.parent, camera), _ORDER_VERSION, files=[*names, path.name])


def read_recorded(folder: str | Path, camera: CameraCode, after_time: float, before_time: float) -> Iterator[Frame]:
    """The recorded frames between two times, both excluded, in order of time.

    Where recordings cover the same time, the newest is used. Files that are unreadable, or are deleted meanwhile,
    are passed over: the caller sees from `seq` what is still missing.
    """
    parts: list[tuple[Path, float]] = []
    for path in reversed(recordings(folder, camera)):
        try:
            with _opened(path) as reader:
                first_time, last_time = reader.first_time, reader.last_time
        except (VidError, OSError):
            continue
        if last_time <= after_time + TIME_TOLERANCE_S:
            if parts:
                break
        elif first_time < before_time:
            parts.append((path, before_time))
            before_time = first_time
            if first_time <= after_time:
                break
    for path, end_time in reversed(parts):
        with contextlib.suppress(VidError, OSError), _opened(path) as reader:
            yield from reader.frames_between(after_time, end_time)


def _opened(path: Path) -> contextlib.AbstractContextManager[VidReader | Segment]:
    if path.suffix == ".vid":
        return VidReader(path)
    return contextlib.nullcontext(Segment.at(path))


def _order_path(folder: Path, camera: CameraCode) -> Path:
    return folder / f".order_{camera}.json"


def _load_order(folder: Path, camera: CameraCode) -> list[str]:
    """The listed names. A list that is lost or spoilt leaves the order to the names, and must not stop recording."""
    names = read_note(_order_path(folder, camera), _ORDER_VERSION).get("files")
    return [str(name) for name in names] if isinstance(names, list) else []
