"""The layout of a station's folder, and the lock that gives it one writer."""

import fcntl
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from daemon.errors import UserError, cause

SPARE_BYTES = 32 << 20
SPARE_STEP_BYTES = 256 << 10  # small, as whatever filled the disk may take the rest of each step


@dataclass(frozen=True)
class StationFolder:
    root: Path

    @property
    def catalogue(self) -> Path:
        return self.root / "catalogue.sqlite"

    @property
    def recordings(self) -> Path:
        return self.root / "recordings"

    @property
    def snippets(self) -> Path:
        return self.root / "snippets"

    @property
    def sky_log(self) -> Path:
        return self.root / "sky.sqlite"

    @property
    def held_tracks(self) -> Path:
        return self.root / "weak.sqlite"

    @property
    def set_aside(self) -> Path:
        return self.root / "set-aside"

    @property
    def notices(self) -> Path:
        return self.root / "notices"

    @property
    def uploads(self) -> Path:
        return self.root / "uploads"

    @property
    def scenario_log(self) -> Path:
        return self.root / "scenario.jsonl"

    @property
    def run_end(self) -> Path:
        return self.root / "run-end.json"

    def free_gb(self) -> float | None:
        try:
            return round(shutil.disk_usage(self.root).free / 1e9, 3)
        except OSError:
            return None

    def keep_spare_room(self) -> None:
        """Holds some of the disk in a file, since other programs do not respect the reserve."""
        with suppress(OSError):
            if shutil.disk_usage(self.root).free > 2 * SPARE_BYTES:
                with (self.root / "spare-room").open("ab") as file:
                    if file.tell() < SPARE_BYTES:
                        os.posix_fallocate(file.fileno(), 0, SPARE_BYTES)

    def give_up_spare_room(self) -> bool:
        """Frees a little for a write that found the disk full. False if none is left."""
        path = self.root / "spare-room"
        try:
            size = path.stat().st_size
            os.truncate(path, max(0, size - SPARE_STEP_BYTES))
        except OSError:
            return False
        return size > 0

    def mark_use(self, demonstration: bool) -> None:
        """The demonstration deletes old recordings and snippets, so it is let only into a folder that holds its own."""
        mark = self.root / "demonstration"
        if not demonstration:
            mark.unlink(missing_ok=True)
        elif mark.exists() or not (
            any(self.recordings.glob("*.vid"))
            or any(self.recordings.glob("dump_*"))
            or any(self.snippets.glob("*/*.vid*"))
        ):
            mark.touch()
        else:
            raise UserError(
                f"{self.root}: this folder holds recordings or snippets, which the demonstration would delete as they "
                "age. Give a configuration file, or another folder with --out."
            )

    @contextmanager
    def claimed(self, process: str | None = None) -> Iterator[int]:
        """Makes the folder and locks it. The lock lasts while any process holds the yielded descriptor.

        Naming a `process` leaves room for the station's other one.
        """
        with ExitStack() as stack:
            descriptor = stack.enter_context(self._locked("station", fcntl.LOCK_SH if process else fcntl.LOCK_EX))
            if process:
                stack.enter_context(self._locked(process, fcntl.LOCK_EX))
            yield descriptor

    @contextmanager
    def _locked(self, name: str, kind: int) -> Iterator[int]:
        advice = "another with --out or station.folder"
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.root / f"{name}.lock", os.O_RDWR | os.O_CREAT, 0o644)
        except OSError as error:
            reason = "it is a file" if isinstance(error, FileExistsError) else cause(error)
            raise UserError(f"{self.root}: cannot write to this folder ({reason}). Give {advice}.") from error
        try:
            if not os.access(self.root, os.W_OK):
                raise UserError(f"{self.root}: cannot write to this folder (it is read-only). Give {advice}.")
            try:
                fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
            except BlockingIOError:
                raise UserError(
                    f"{self.root}: this folder is in use by another meteord. Stop that one, or give {advice}."
                ) from None
            yield descriptor
        finally:
            os.close(descriptor)
