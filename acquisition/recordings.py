"""A camera's continuous recordings in a folder: their names, their order, and the frames in them.

Neither a file's name nor its modification time tells when it was recorded once a clock is stepped or an old night
is replayed. So a note beside the recordings lists them in order, and a log has those that came since.
"""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from acquisition.camera import Frame
from acquisition.notes import read_note, write_note
from acquisition.retrying import retried
from acquisition.sites import CameraCode
from acquisition.stored import StoredFile, open_stored
from acquisition.vid_format import VidError
from acquisition.vid_reader import TIME_TOLERANCE_S

_ORDER_VERSION = 1
_SMALL_NOTE_BYTES = 4096
_NAME = r"dump_[0-9A-Fa-f]{{8}}_{camera}\.(?:vid|h264|hevc|mjpeg|video)\b"


def recording_path(folder: Path, camera: CameraCode, start_s: int, suffix: str = ".vid") -> Path:
    return folder / f"dump_{start_s:08X}_{camera}{suffix}"


def recordings(folder: str | Path, camera: CameraCode) -> list[Path]:
    """The camera's recordings, first recorded first. Those put there by others come before ours, by name."""
    folder = Path(folder)
    pattern = re.compile(_NAME.format(camera=camera))
    try:
        paths = retried(lambda: [path for path in folder.iterdir() if pattern.fullmatch(path.name) and path.is_file()])
    except (FileNotFoundError, NotADirectoryError):
        return []
    rank = {name: k for k, name in enumerate(RecordingOrder(folder, camera).names())}
    return sorted(paths, key=lambda path: (rank.get(path.name, -1), path.name.upper()))


class RecordingOrder:
    """A note or a log that is lost or spoilt leaves the order to the names, and must not stop recording."""

    def __init__(self, folder: Path, camera: CameraCode) -> None:
        self._folder, self._camera = folder, camera
        self._note, self._log = (folder / f".order_{camera}{suffix}" for suffix in (".json", ".log"))
        self._note_ns, self._read_bytes, self._newest = -1, 0, list[str]()

    def names(self) -> list[str]:
        """Where a name comes twice, the later counts."""
        logged = self._logged(0)[0]  # first, as its names may be moved into the note meanwhile
        noted = read_note(self._note, _ORDER_VERSION).get("files")
        return [*map(str, noted if isinstance(noted, list) else []), *logged]

    def add(self, path: Path) -> None:
        """Puts a recording last. The note is written anew only when the log has outgrown it, which gets ever rarer."""
        if _status(self._log)[0] < _status(self._note)[0] > _SMALL_NOTE_BYTES:
            with contextlib.suppress(OSError), self._log.open("a", encoding="ascii") as log:
                print(f"\n{path.name}", end="", file=log, flush=True)
                os.fsync(log.fileno())
                return
        names = [other.name for other in recordings(self._folder, self._camera) if other != path]
        write_note(self._note, _ORDER_VERSION, files=[*names, path.name])
        with contextlib.suppress(OSError):
            self._log.unlink()

    def news(self) -> list[Path] | None:
        """Those that were added since the last call, and the one before them. None if that is not known."""
        if (note_ns := _status(self._note)[1]) != self._note_ns:
            self._note_ns, self._read_bytes, self._newest = note_ns, _status(self._log)[0], self.names()[-1:]
            return None
        names, self._read_bytes = self._logged(self._read_bytes)
        self._newest = [*self._newest[-1:], *names]
        return [self._folder / name for name in self._newest]

    def _logged(self, from_byte: int) -> tuple[list[str], int]:
        try:
            with self._log.open("rb") as log:
                log.seek(from_byte)
                return re.findall(_NAME.format(camera=self._camera), log.read().decode("latin-1")), log.tell()
        except OSError:
            return [], from_byte


def _status(path: Path) -> tuple[int, int]:
    """Its size, and when it was changed."""
    with contextlib.suppress(OSError):
        return (status := path.stat()).st_size, status.st_mtime_ns
    return 0, 0


def read_recorded(folder: str | Path, camera: CameraCode, after_time: float, before_time: float) -> Iterator[Frame]:
    """The recorded frames between two times, both excluded, in order of time.

    Where recordings cover the same time, the newest is used. Files that are unreadable, or are deleted meanwhile,
    are passed over: the caller sees from `seq` what is still missing.
    """
    parts: list[tuple[StoredFile, float]] = []
    for path in reversed(recordings(folder, camera)):
        try:
            extent = (file := open_stored(path)).extent()
        except (VidError, OSError):
            continue
        if extent.last_time <= after_time + TIME_TOLERANCE_S:
            if parts:
                break
        elif extent.first_time < before_time:
            parts.append((file, before_time))
            before_time = extent.first_time
            if before_time <= after_time:
                break
    for file, end_time in reversed(parts):
        with contextlib.suppress(VidError, OSError):
            yield from file.frames_between(after_time, end_time)
