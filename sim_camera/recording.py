"""Simulated recordings on disk."""

import errno
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

from acquisition import VidError, VidWriter
from sim_camera.meteors import Meteor
from sim_camera.settings import SimulationSettings
from sim_camera.simulator import Simulator, open_truth_file

_LAST_VID_TIME = 2**32 - 1


def write_recording(
    settings: SimulationSettings,
    path: str | Path,
    frames: int,
    start_time: float,
    progress: Callable[[int], object] | None = None,
    meteors: Sequence[Meteor] | None = None,
) -> Path:
    """Write NAME.vid and NAME.truth.json, replacing any such files, and return the path of the second.

    `progress` is called after each frame with the number done. `meteors` take the place of the random ones. If the
    work is interrupted, both files are left whole and agree with each other. Raises VidError if they cannot be written.
    """
    path = Path(path)
    if frames < 1:
        raise VidError(f"{path}: a recording of {frames} frames is empty; ask for one frame at least")
    if not 0 <= start_time <= _LAST_VID_TIME - frames * settings.frame_period_s:
        raise VidError(f"{path}: a VID file holds only times from 1970 to 2106; choose another start time")
    try:
        _ensure_room(path, 2 * settings.width * settings.height * frames)
        return _write(Simulator(settings, start_time, meteors), settings, path, frames, progress)
    except OSError as error:
        raise VidError(
            f"{error.filename or path}: cannot be written ({error.strerror}); choose another path"
        ) from error


def _ensure_room(path: Path, size_bytes: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    room_bytes = shutil.disk_usage(path.parent).free + (path.stat().st_size if path.exists() else 0)
    if size_bytes > room_bytes:
        raise OSError(errno.ENOSPC, f"it needs {size_bytes / 1e9:.1f} GB, and {room_bytes / 1e9:.1f} GB are free")


def _write(
    simulator: Simulator,
    settings: SimulationSettings,
    path: Path,
    frames: int,
    progress: Callable[[int], object] | None,
) -> Path:
    with VidWriter(path, settings.camera_code, "meteord simulator") as writer:
        truth_path = path.with_suffix(".truth.json")
        truth_file = open_truth_file(truth_path, simulator)
        written = 0
        try:
            for frame in simulator.frames(frames):
                writer.write(frame)
                written = frame.seq + 1
                truth_file.advance(written)
                if progress:
                    progress(written)
        finally:
            truth_file.finish(written)
    return truth_path
