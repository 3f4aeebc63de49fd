"""Which frames have been searched. It is kept on disk, for the next detection process and for the ageing of files."""

import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from acquisition import CameraCode, Frame
from acquisition.spans import SpanFile, without
from daemon.pipeline.pipeline import Pipeline, SearchFailure
from daemon.records import Health
from daemon.storage.folder import StationFolder
from daemon.storage.set_aside import set_aside

MARGIN_FRAMES = 64  # searched on each side of a span, to learn the background and to see whole the meteors at its ends


class SearchedFrames:
    """Any thread may use it. A frame counts as searched only when its meteors are in the catalogue."""

    def __init__(self, folder: Path, camera: CameraCode, sync_catalogue: Callable[[], None] = lambda: None) -> None:
        self.frames_lost = self.frames_set_aside = 0
        self._sync_catalogue = sync_catalogue
        self._folder, self._camera = folder, camera
        self._searched = SpanFile(folder, camera, "searched")
        self._shed = SpanFile(folder, camera, "shed")
        self._set_aside = SpanFile(folder, camera, "set_aside")
        self._lock = threading.Lock()

    def add(self, run: str, spans: Iterable[range], *, shed: bool = False) -> None:
        with self._lock:
            (self._shed if shed else self._searched).add(run, spans)

    def reached(self, run: str) -> int:
        """The index after the last frame that was searched at any depth."""
        with self._lock:
            return max((span.stop for span in self._searched.of(run)[-1:] + self._shed.of(run)[-1:]), default=0)

    def unsearched(self, run: str, indexes: range) -> list[range]:
        """Those that lack a search at full depth."""
        with self._lock:
            return without(indexes, self._searched.of(run))

    def write_off(self, run: str, indexes: range) -> None:
        """These frames are not in the recordings. Acquisition has counted those that it deleted."""
        deleted = SpanFile(self._folder, self._camera, "deleted").of(run)
        with self._lock:
            self.frames_lost += sum(map(len, without(indexes, self._searched.of(run) + self._shed.of(run) + deleted)))
            self._searched.add(run, [indexes])

    def set_aside(self, run: str, indexes: range, reason: str, details: object) -> None:
        """These frames break the search."""
        with self._lock:
            self.frames_set_aside += sum(map(len, without(indexes, self._searched.of(run) + self._shed.of(run))))
            self._set_aside.add(run, [indexes])
            self._searched.add(run, [indexes])
        frames = f"frame {indexes[0]}" if len(indexes) == 1 else f"frames {indexes[0]} to {indexes[-1]}"
        folder = StationFolder(self._folder.parent)
        set_aside(folder, f"frame_{run}_{indexes[0]}", f"{frames} of run {run} broke the search ({reason})", details)

    def is_set_aside(self, run: str, index: int) -> bool:
        return any(index in span for span in self._set_aside.of(run))

    def forget_all_but(self, runs: Collection[str]) -> None:
        with self._lock:
            for note in (self._searched, self._shed, self._set_aside):
                note.forget_all_but(runs)

    def save(self) -> None:
        """Call it from one thread only. It takes no lock, so that a slow disk holds up no other."""
        for note in (self._set_aside, self._searched, self._shed):
            note.save(self._sync_catalogue)  # or a power cut could keep the note, and lose the meteors


class _Pushed(NamedTuple):
    indexes: range
    time: float
    shed: bool


class RunSearch:
    """Gives a pipeline the frames of one run at a time, and enters them in the coverage as they settle.

    A frame that breaks the search is set aside. Those in hand beside it stay unsearched, so the backlog takes them.
    There is no pipeline until a stream's first frame has told its format.
    """

    def __init__(self, pipeline: Pipeline | None, coverage: SearchedFrames) -> None:
        self._pipeline = pipeline
        self.frames_shed = 0
        self.coverage = coverage
        self._run = ""
        self._shedding_step = 0
        self._unsettled: deque[_Pushed] = deque()

    @property
    def first_unsettled(self) -> int | None:
        return self._unsettled[0].indexes.start if self._unsettled else None

    def replace_pipeline(self, pipeline: Pipeline | None) -> None:
        """Closes the old one."""
        if old := self._pipeline:
            if pipeline:
                pipeline.frames_searched_before = old.readings().frames_searched
            old.close()
        self._pipeline, self._shedding_step = pipeline, 0

    def has_a_newer_mask(self) -> bool:
        return bool(self._pipeline and self._pipeline.has_a_newer_mask())

    def has_open_alerts(self) -> bool:
        return bool(self._pipeline and self._pipeline.has_open_alerts())

    def readings(self) -> Health:
        return self._pipeline.readings() if self._pipeline else Health(frames_searched=0, alerts=0, events=0)

    def set_shedding(self, step: int) -> None:
        if self._pipeline and step != self._shedding_step:
            self._shedding_step = step
            self._pipeline.set_shedding(step)

    def push(self, run: str, index: int, frame: Frame) -> None:
        """End the stream before the first frame of another run."""
        if self._unsettled and frame.time < self._unsettled[-1].time:  # or they would wait for the clock to catch up
            self._unsettled = deque(pushed._replace(time=min(pushed.time, frame.time)) for pushed in self._unsettled)
        assert self._pipeline
        if self.coverage.is_set_aside(run, index):
            return
        self._run = run
        if not self._survives(partial(self._pipeline.push, frame), range(index, index + 1)):
            return
        self._unsettled.append(_Pushed(range(index, index + 1), frame.time, self._shedding_step > 0))
        self.frames_shed += self._shedding_step > 0

    def poll(self) -> None:
        if self._pipeline:
            self._survives(self._pipeline.poll)

    def settle(self) -> None:
        settled_time, settled = self._pipeline.settle() if self._pipeline else None, []
        while settled_time is not None and self._unsettled and self._unsettled[0].time < settled_time:
            settled.append(self._unsettled.popleft())
        self._enter(settled)

    def end_stream(self) -> None:
        if self._pipeline and not self._survives(self._pipeline.end_stream):
            self._pipeline.end_stream()
        self._enter(self._unsettled)
        self._unsettled.clear()

    def break_off(self) -> None:
        """Unlike the end of a stream, it stores no half of a meteor, and leaves the unsettled frames unsearched."""
        if self._pipeline:
            self._pipeline.break_off()
        self._unsettled.clear()

    def _survives(self, step: Callable[[], None], blamed: range | None = None) -> bool:
        """Unless told otherwise, it blames the last frame. So each new try has one frame less, and the tries end."""
        try:
            step()
        except SearchFailure as failure:
            if blamed := blamed or (self._unsettled[-1].indexes if self._unsettled else None):
                self.coverage.set_aside(self._run, blamed, str(failure), failure.__cause__)
            self._unsettled.clear()
            self._shedding_step = 0
            return False
        return True

    def _enter(self, settled: Collection[_Pushed]) -> None:
        for shed in (False, True):
            self.coverage.add(self._run, [pushed.indexes for pushed in settled if pushed.shed == shed], shed=shed)
