"""Deleting recordings to make room: those already searched first, and of those the oldest."""

import fcntl
import os
import shutil
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from acquisition.runs import RecordedRuns
from acquisition.segments import times_path
from acquisition.sites import CameraCode
from acquisition.spans import SpanFile, without
from acquisition.stored import StoredFile

_INTERVAL_S = 1.0


class RecordingQuota(NamedTuple):
    """One camera's recordings, and the room that it may take."""

    folder: Path
    camera: CameraCode
    quota_bytes: int


class _DeletableFile(NamedTuple):
    path: Path
    size: int
    file: StoredFile | None
    is_searched: bool  # at full depth
    unsearched_frames: int = 0  # at any depth
    shed_frames: int = 0


class _DiskUse:
    """What a camera holds now, and the files that it could give up, in that order."""

    def __init__(self, holding: RecordingQuota, runs: RecordedRuns) -> None:
        self.holding = holding
        self._listing, self._unreadable = runs.listing(), runs.unreadable
        self.size = sum(size for _, size, _ in self._listing)
        self.spare: list[_DeletableFile] = []

    def offer_all_but(self, in_use: set[Path | None]) -> None:
        folder, camera, _ = self.holding
        searched, shed = SpanFile(folder, camera, "searched"), SpanFile(folder, camera, "shed")
        for path, size, file in self._listing:
            if path in in_use:
                continue
            if file is None:
                self.spare.append(_DeletableFile(path, size, None, is_searched=path not in self._unreadable))
                continue
            with suppress(OSError):
                waiting, unseen = (
                    sum(map(file.count, without(file.indexes, searched.of(file.run) + more)))
                    for more in ([], shed.of(file.run))
                )
                self.spare.append(_DeletableFile(path, size, file, not waiting, unseen, waiting - unseen))
        self.spare.sort(key=lambda spare: not spare.is_searched)

    def may_be_in_use(self) -> set[Path | None]:
        """For a neighbour, whose writer we cannot ask: its newest file, and any that has no frame of a run yet."""
        newest = [path for path, _, file in self._listing if file][-1:]
        return {*newest, *(path for path, _, file in self._listing if not file)}

    def note_deleted(self, file: StoredFile | None) -> None:
        if file is None:
            return
        deleted = SpanFile(self.holding.folder, self.holding.camera, "deleted")
        deleted.add(file.run, [file.indexes])
        deleted.forget_all_but({other.run for _, _, other in self._listing if other})
        with suppress(OSError):
            deleted.save()


class Pruner:
    """Keeps a camera's recordings within its quota, and some of the disk free.

    When the disk is short, the camera that has used most of its quota gives way, be it this one or a neighbour.
    It has its own thread, because deleting ten gigabytes can take seconds.
    """

    def __init__(self, own: RecordingQuota, neighbours: Sequence[RecordingQuota], free_bytes: int) -> None:
        self.in_use: Path | None = None
        self.files_deleted = self.frames_deleted_unsearched = self.frames_deleted_shed = 0
        self.error: str | None = None
        self._own, self._neighbours = own, neighbours
        self._runs = {holding: RecordedRuns(holding.folder, holding.camera) for holding in (own, *neighbours)}
        self.free_bytes = free_bytes
        self._problem: str | None = None
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="pruner", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._wake.set()

    def close(self) -> None:
        """Prune once more, and stop."""
        self._closing = True
        self.wake()
        self._thread.join()

    def _run(self) -> None:
        last_round = False
        while not last_round:
            self._wake.wait(_INTERVAL_S)
            self._wake.clear()
            last_round, self._problem = self._closing, None
            try:
                self._prune()
            except OSError as error:
                self._problem = f"{self._own.folder}: cannot be listed ({error.strerror}); check the disk"
            except Exception as error:  # or the disk would fill with nobody told
                self._problem = f"{self._own.folder}: old recordings cannot be deleted ({error!r})"
            self.error = self._problem

    def _prune(self) -> None:
        size = sum(size for _, size, _ in self._runs[self._own].listing())
        if size <= self._own.quota_bytes and self._shortfall_bytes() <= 0:
            return
        neighbours = [holding for holding in self._neighbours if _shares_disk(holding.folder, self._own.folder)]
        with _taking_turns([holding.folder for holding in (self._own, *neighbours)]):
            # Read on both sides of the listing, as the writer may move on to a new file in between.
            in_use = self.in_use
            own = _DiskUse(self._own, self._runs[self._own])
            own.offer_all_but({in_use, self.in_use})
            while own.size > self._own.quota_bytes and own.spare:
                self._delete_first(own)
            if self._shortfall_bytes() > 0:
                others = [_DiskUse(holding, self._runs[holding]) for holding in neighbours]
                for stock in others:
                    stock.offer_all_but(stock.may_be_in_use())
                self._free_the_disk([own, *others])

    def _free_the_disk(self, stocks: list[_DiskUse]) -> None:
        shortfall_bytes = self._shortfall_bytes()
        # When something else has filled the disk, giving up every recording would gain nothing.
        if shortfall_bytes > sum(spare.size for stock in stocks for spare in stock.spare):
            return
        while shortfall_bytes > 0 and (stocks := [stock for stock in stocks if stock.spare]):
            shortfall_bytes -= self._delete_first(max(stocks, key=_readiness_to_give_way))

    def _shortfall_bytes(self) -> int:
        return self.free_bytes - shutil.disk_usage(self._own.folder).free

    def _delete_first(self, stock: _DiskUse) -> int:
        """Returns the bytes freed."""
        spare = stock.spare.pop(0)
        stock.note_deleted(spare.file)  # first, or detection would count the frames as never recorded
        try:
            spare.path.unlink(missing_ok=True)
            times_path(spare.path).unlink(missing_ok=True)
        except OSError as error:
            self._problem = f"{spare.path}: cannot be deleted ({error.strerror}); remove it by hand"
            return 0
        stock.note_deleted(spare.file)  # again, in case the disk had no room for the note
        self._runs[stock.holding].forget(spare.path)
        stock.size -= spare.size
        self.files_deleted += 1
        self.frames_deleted_unsearched += spare.unsearched_frames
        self.frames_deleted_shed += spare.shed_frames
        return spare.size


def _readiness_to_give_way(stock: _DiskUse) -> tuple[bool, float]:
    return stock.spare[0].is_searched, stock.size / max(1, stock.holding.quota_bytes)


def _shares_disk(folder: Path, other: Path) -> bool:
    try:
        return folder.stat().st_dev == other.stat().st_dev
    except OSError:
        return False


@contextmanager
def _taking_turns(folders: list[Path]) -> Iterator[None]:
    """Or two cameras would both make up for the same shortfall."""
    with ExitStack() as stack:
        for folder in sorted({folder.resolve() for folder in folders}):
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            with suppress(OSError):  # NFS locks no folders
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
