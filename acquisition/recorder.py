"""Continuous recording that never holds up the camera."""

import contextlib
import errno
import os
import queue
import shutil
import tempfile
import threading
import time
import uuid
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self, TypedDict, cast

from acquisition.camera import Frame, FrameFormat
from acquisition.containers import Container, VidContainer
from acquisition.recordings import RecordingOrder, recording_path
from acquisition.retention import Pruner, RecordingQuota
from acquisition.retrying import retried
from acquisition.settings import RecordingSettings
from acquisition.sites import CameraCode
from acquisition.vid_format import LAST_TIME, SEQ_MODULUS, VidError
from acquisition.vid_writer import VidWriter

_SYNC_S = 2.0  # A power cut costs this much of the recording, and not the half minute that Linux would hold back.
_HEADROOM_FRAMES = 256  # Pruning starts this far above the reserve, so that it is done before recording must pause.


class RecorderReadings(TypedDict):
    """Every frame submitted is written, lost or buffered. `error` is the present trouble in one line, if any."""

    frames_written: int
    lost_buffer_full: int
    lost_disk_full: int
    lost_write_error: int
    frames_buffered: int
    files_deleted: int
    frames_deleted_unsearched: int
    frames_deleted_shed: int
    error: str | None


NOTHING_RECORDED = cast(RecorderReadings, dict.fromkeys(RecorderReadings.__annotations__, 0) | {"error": None})


class Recorder:
    """Writes frames to `dump_*` files from its own thread, behind a buffer of fixed size.

    Only an unwritable folder at the start raises (VidError). Later trouble costs frames, which are counted,
    and every new frame is a new attempt. Each frame is labelled with `run`, and with how many were submitted before.
    `neighbours` are the cameras with which a short disk is shared. Without a `container`, it writes VID files.
    """

    def __init__(
        self,
        folder: str | Path,
        camera: CameraCode,
        settings: RecordingSettings,
        width: int,
        height: int,
        neighbours: Sequence[RecordingQuota] = (),
        container: Container | None = None,
    ) -> None:
        self._folder = Path(folder)
        self._camera, self._settings = camera, settings
        self._quota_bytes = round(settings.quota_gb * 1e9)
        self._reserve_bytes = round(settings.reserve_gb * 1e9)
        self._written = self._lost_buffer_full = self._lost_disk_full = self._lost_write_error = 0
        self._error: str | None = None
        self._sync_error: str | None = None
        self._sync_at = 0.0
        self._file: Any = None
        self._suffix = ".vid"
        self._file_start_time = self._last_time = 0.0
        self._last_seq = self._last_index = 0
        self._full: queue.SimpleQueue[tuple[int, Frame] | None] = queue.SimpleQueue()
        self._taken = self._done = 0
        self._running = False
        if settings.enabled:
            _ensure_writable(self._folder)
            own = RecordingQuota(self._folder, camera, self._quota_bytes)
            self._pruner = Pruner(own, neighbours, self._reserve_bytes)
        self.begin_run(width, height, container or VidContainer(FrameFormat(width, height), settings.buffer_mb))

    def begin_run(self, width: int, height: int, container: Container) -> None:
        """Ends the run before it. The counts go on."""
        self.end_run()
        self.run, self._submitted, self._container = uuid.uuid4().hex[:16], 0, container
        self._shape, self._frame_bytes = (height, width), 2 * width * height
        if self._settings.enabled:
            self._pruner.free_bytes = self._reserve_bytes + _HEADROOM_FRAMES * self._frame_bytes
            self._running, self._thread = True, threading.Thread(target=self._run, name="recorder", daemon=True)
            self._thread.start()

    def end_run(self) -> None:
        """Returns when what is buffered has been written."""
        if self._running:
            self._running = False
            self._full.put(None)
            self._thread.join()

    def submit(self, frame: Frame) -> None:
        """Copy a frame for writing, or count it as lost. Never waits. Call it from one thread only."""
        if not self._running:
            return
        if frame.pixels.shape != self._shape:
            raise ValueError(f"frame of shape {frame.pixels.shape} given to a recorder of {self._shape}")
        self._submitted += 1
        if (held := self._container.hold(frame)) is None:
            self._lost_buffer_full += 1
        else:
            self._taken += 1
            self._full.put((self._submitted - 1, held))

    def readings(self) -> RecorderReadings:
        enabled = self._settings.enabled
        return RecorderReadings(
            frames_written=self._written,
            lost_buffer_full=self._lost_buffer_full,
            lost_disk_full=self._lost_disk_full,
            lost_write_error=self._lost_write_error,
            frames_buffered=self._taken - self._done,
            files_deleted=self._pruner.files_deleted if enabled else 0,
            frames_deleted_unsearched=self._pruner.frames_deleted_unsearched if enabled else 0,
            frames_deleted_shed=self._pruner.frames_deleted_shed if enabled else 0,
            error=(self._error or self._sync_error or self._pruner.error) if enabled else None,
        )

    def close(self) -> None:
        """Write what is buffered, and stop."""
        self.end_run()
        if self._settings.enabled:
            self._pruner.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _run(self) -> None:
        for index, frame in iter(self._full.get, None):
            try:
                retried(partial(self._write_or_close, index, frame))
            except Exception as error:  # whatever it is, the next frame gets its chance
                self._count_loss(error)
            else:
                self._error = None
                self._written += 1
            self._container.release(frame)
            self._done += 1
        self._close_file()

    def _write_or_close(self, index: int, frame: Frame) -> None:
        try:
            self._write(index, frame)
        except Exception:
            self._close_file()
            raise
        if self._file and time.monotonic() > self._sync_at:
            self._sync(self._file)

    def _sync(self, file: VidWriter) -> None:
        self._sync_at = time.monotonic() + _SYNC_S
        try:
            retried(file.sync)
            self._sync_error = None
        except OSError as error:
            self._sync_error = f"{file.path}: may not have reached the disk ({error.strerror}); check the disk"

    def _write(self, index: int, frame: Frame) -> None:
        if not 0 <= frame.time <= LAST_TIME:
            raise VidError(f"{self._folder}: frame time {frame.time} is outside 1970 to 2106; check the camera's clock")
        if self._file is not None and self._ends_file(self._file, index, frame):
            self._close_file()
        if self._file is None:
            self._folder.mkdir(parents=True, exist_ok=True)
        if shutil.disk_usage(self._folder).free - self._frame_bytes < self._reserve_bytes:
            raise OSError(errno.ENOSPC, f"under the reserve of {self._settings.reserve_gb:g} GB")
        is_first = self._file is None
        if self._file is None:  # named only once it holds a frame, so that a kill leaves no file that cannot be opened
            draft = self._folder / f".first_{self._camera}.part"
            self._file, self._suffix = self._container.new_file(draft, self._camera, self.run, frame)
        self._container.append(self._file, self.run, index, frame)
        if is_first:
            self._name_file(self._file, int(frame.time))
            self._file_start_time = frame.time
        self._last_seq, self._last_time, self._last_index = frame.seq % SEQ_MODULUS, frame.time, index

    def _ends_file(self, file: VidWriter, index: int, frame: Frame) -> bool:
        return (
            # Readers find frames by bisection, so both must rise within a file.
            frame.seq % SEQ_MODULUS <= self._last_seq
            or frame.time <= self._last_time
            or (index > self._last_index + 1 and not self._container.may_have_gaps)
            or frame.time - self._file_start_time >= self._settings.file_length_s
            # The file in use cannot be deleted, so it must not outgrow the quota alone.
            or file.bytes_written + self._frame_bytes > self._quota_bytes / 2
            # Someone has deleted it, and what is written to it now would vanish.
            or not file.path.exists()
        )

    def _name_file(self, file: VidWriter, start_s: int) -> None:
        """For the first second from `start_s` that has none yet."""
        while os.path.lexists(path := recording_path(self._folder, self._camera, start_s, self._suffix)):
            start_s += 1
        self._pruner.in_use = path
        RecordingOrder(self._folder, self._camera).add(path)
        file.rename(path)
        self._pruner.wake()

    def _close_file(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            self._sync(file)
            with contextlib.suppress(OSError):
                file.close()
                if file.path.suffix == ".part":
                    file.path.unlink()

    def _count_loss(self, error: Exception) -> None:
        if not isinstance(error, OSError):
            self._error = str(error) if isinstance(error, VidError) else f"{self._folder}: cannot record ({error!r})"
            self._lost_write_error += 1
        elif error.errno in (errno.ENOSPC, errno.EDQUOT):
            self._error = f"{self._folder}: the disk is full ({error.strerror}); free some room and recording resumes"
            self._lost_disk_full += 1
        else:
            self._error = f"{self._folder}: cannot record ({error.strerror}); check the disk and its permissions"
            self._lost_write_error += 1


def _ensure_writable(folder: Path) -> None:
    try:
        retried(lambda: folder.mkdir(parents=True, exist_ok=True))
        retried(lambda: tempfile.TemporaryFile(dir=folder).close())
    except OSError as error:
        raise VidError(
            f"{folder}: cannot record here ({error.strerror}); choose a folder that you can write"
        ) from error
