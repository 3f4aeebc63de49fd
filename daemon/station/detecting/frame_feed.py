"""The live search's frames, in order: from the socket, and from the recordings where the socket missed a few."""

import time
from collections import deque
from collections.abc import Callable

from acquisition import Frame
from acquisition.camera import FrameFormat
from acquisition.runs import RecordedRuns
from acquisition.spans import without
from daemon.station.detecting.coverage import MARGIN_FRAMES, RunSearch

MAX_GAP_FRAMES = 512  # 16 s of the paper's camera, and a few seconds' work; a longer gap is left to the backlog
RECORDER_PATIENCE_S, _RECORDER_LAG_FRAMES = 1.0, 16


class FrameFeed:
    """`recorded` is None where nothing is recorded. `meanwhile` is called after each frame, and while it waits."""

    def __init__(self, search: RunSearch, recorded: RecordedRuns | None, meanwhile: Callable[[], None]) -> None:
        self.run: str | None = None
        self.next_index = 0
        self.last_time: float | None = None
        self.frames_received = self.frames_filled = self.frames_repeated = 0
        self.is_streaming = True  # so that the first end of a stream also ends what an earlier process left open
        self._search, self._recorded, self._meanwhile = search, recorded, meanwhile
        self._past_runs: deque[str] = deque(maxlen=100)

    def take(self, run: str, index: int, frame: Frame | None) -> None:
        """Searches any missed frames, then the one at `index`, which is looked for in the recordings if not given."""
        missed_stop = index if frame else index + 1
        if run in self._past_runs:
            return
        if run != self.run:
            self._join(run, missed_stop)
        if index < self.next_index:
            return
        if missed_stop - self.next_index > MAX_GAP_FRAMES:
            self.end_stream()
            self.next_index = missed_stop - MARGIN_FRAMES
        self._fill(run, missed_stop)
        self.next_index = missed_stop
        if frame:
            self.frames_received += 1
            self._push(run, index, frame)

    def has_left(self, run: str) -> bool:
        return run in self._past_runs

    def take_newest_recorded(self, fixed: FrameFormat | None) -> None:
        """Another run is joined only where the format cannot have changed."""
        for file in self._recorded.files()[-1:] if self._recorded else ():
            if file.run == self.run or (fixed and file.format.size == fixed.size):
                self.take(file.run, file.indexes[-1], None)

    def _recorded_spans(self, run: str) -> list[range]:
        return [file.indexes for file in self._recorded.files() if file.run == run] if self._recorded else []

    def end_stream(self) -> None:
        if self.is_streaming:
            self._search.end_stream()
            self.is_streaming = False

    def step_back(self) -> None:
        """For a new pipeline, which gets the last frames again, to learn the sky and to see their meteors whole.

        Where the recordings lack them, the old one ends its stream instead.
        """
        if not (self.is_streaming and self.run and self._recorded):
            self.end_stream()
            return
        self._search.settle()
        first_unsettled = self._search.first_unsettled
        again_from = max(0, (self.next_index if first_unsettled is None else first_unsettled) - MARGIN_FRAMES)
        if without(range(again_from, self.next_index - _RECORDER_LAG_FRAMES), self._recorded_spans(self.run)):
            self.end_stream()
            return
        self._search.break_off()
        self.frames_repeated += self.next_index - again_from
        self.next_index = again_from

    def _join(self, run: str, missed_stop: int) -> None:
        if self.run:
            self.end_stream()
            self._past_runs.append(self.run)
        reached = self._search.coverage.reached(run)
        self.run, self.next_index = run, reached if reached >= missed_stop else max(0, reached - MARGIN_FRAMES)

    def _fill(self, run: str, stop: int) -> None:
        give_up_at = time.monotonic() + RECORDER_PATIENCE_S
        while self._recorded and self.next_index < stop and time.monotonic() < give_up_at:
            # Asked first: once the recorder has moved on, what is not there will never come.
            moved_on = any(span.stop >= stop for span in self._recorded_spans(run))
            for index, frame in self._recorded.read(run, range(self.next_index, stop)):
                self.frames_filled += 1
                self._push(run, index, frame)
                give_up_at = time.monotonic() + RECORDER_PATIENCE_S
            if moved_on:
                return
            self._search.poll()
            self._meanwhile()
            time.sleep(0.02)

    def _push(self, run: str, index: int, frame: Frame) -> None:
        self._search.push(run, index, frame)
        self.next_index, self.is_streaming, self.last_time = index + 1, True, frame.time
        self._meanwhile()
