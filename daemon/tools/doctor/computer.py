"""Checks of the computer: its clock and its disk."""

import ctypes
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from daemon.config.settings import Settings
from daemon.config.source import camera_settings
from daemon.errors import cause
from daemon.storage.folder import StationFolder
from daemon.tools.doctor.finding import Finding

_TIME_ERROR = 5  # adjtimex(2): the clock is not synchronised
_TIMEX_BYTES = 256  # more than a struct timex; all zeros only reads
_BLOCK_BYTES = 4 << 20
_MOST_BLOCKS = 64
_DISK_MARGIN = 2.0  # for snippets, and for reading a backlog
_NIGHT_H = 12


class Load(NamedTuple):
    """What a camera asks of the computer."""

    width: int
    height: int
    period_s: float
    frame_bytes: int
    receiving_s: float = 0.0  # of CPU, for a frame
    is_compressed: bool = False

    @classmethod
    def of(cls, settings: Settings) -> "Load":
        camera = camera_settings(settings)
        return cls(camera.width, camera.height, camera.exposure_s, 2 * camera.width * camera.height)


def check_clock(settings: Settings) -> Finding:
    state = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES))
    if 0 <= state < _TIME_ERROR:
        return Finding("clock", "ok", "the kernel says that the computer's clock is synchronised")
    remedy = "run chrony or systemd-timesyncd, and look at `timedatectl`; this clock tells night, and times streams"
    if state < 0:
        return Finding("clock", "warn", "the kernel does not tell whether its clock is synchronised", remedy)
    is_real = settings.camera.driver == "nuvu"  # whose gain this clock guards
    return Finding("clock", "fail" if is_real else "warn", "the computer's clock is not synchronised", remedy)


def check_disk(
    settings: Settings, folder: StationFolder, load: Load, cameras: int, seconds: float
) -> Iterator[Finding]:
    """The site's cameras are taken to be alike, and to share the disk."""
    try:
        place = next(path for path in (folder.root.absolute(), *folder.root.absolute().parents) if path.exists())
        free_gb = shutil.disk_usage(place).free / 1e9
        own_gb = sum(path.stat().st_size for path in folder.recordings.glob("dump_*")) / 1e9
        spare_gb = free_gb - settings.recording.reserve_gb
        speed = _write_bytes_per_s(place, seconds, min(_MOST_BLOCKS, int(spare_gb * 1e9 / _BLOCK_BYTES / 2)))
    except OSError as error:
        remedy = "set station.folder to a folder that the station's user can write, and run doctor as that user"
        yield Finding("disk", "fail", f"{folder.root} cannot be written ({cause(error)})", remedy)
        return
    room_gb = min(settings.recording.quota_gb, (spare_gb + own_gb) / cameras)
    hours = max(0.0, room_gb) * 1e9 / load.frame_bytes * load.period_s / 3600
    text = f"{free_gb:.1f} GB free at {place}; recordings are kept for {hours:.1f} hours of observing"
    if spare_gb <= 0:
        yield Finding("disk room", "fail", f"{free_gb:.1f} GB free at {place}, under the reserve", "free some room")
    elif settings.recording.enabled and hours < _NIGHT_H:
        yield Finding("disk room", "warn", text, "to keep a whole night, raise recording.quota_gb or fit a larger disk")
    else:
        yield Finding("disk room", "ok", text)
    if speed is not None:
        needed = cameras * settings.recording.enabled * load.frame_bytes / load.period_s
        text = f"writes {speed / 1e6:.0f} MB/s, and recording needs {needed / 1e6:.1f}"
        yield _judged("disk speed", speed, needed, _DISK_MARGIN, text, "use a faster, local disk for station.folder")


def _judged(check: str, have: float, need: float, margin: float, text: str, remedy: str) -> Finding:
    if have >= margin * need:
        return Finding(check, "ok", text)
    return Finding(check, "warn" if have >= need else "fail", text, remedy)


def _write_bytes_per_s(folder: Path, seconds: float, most_blocks: int) -> float | None:
    """Of random bytes, flushed to the disk: zeros would be compressed, and the cache would hide its pace."""
    block, blocks = os.urandom(_BLOCK_BYTES), 0
    with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
        began_at = time.monotonic()
        while blocks < most_blocks and (blocks == 0 or time.monotonic() - began_at < seconds):
            file.write(block)
            os.fdatasync(file.fileno())
            blocks += 1
        return blocks * _BLOCK_BYTES / (time.monotonic() - began_at) if blocks else None
