"""Searches the recorded frames that the live search missed, or saw at less than full depth, in its spare time."""

import errno
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

from acquisition.camera import FrameFormat
from acquisition.runs import RecordedRuns
from acquisition.spans import joined, without
from acquisition.stored import StoredFile
from daemon.errors import UserError, cause, described
from daemon.pipeline.pipeline import Pipeline
from daemon.station.detecting.coverage import MARGIN_FRAMES, RunSearch, SearchedFrames

REVIEW_S = 1.0
RETRY_S = (0.2, 2.0, 30.0, 600.0)  # the last pause repeats
READ_PASSES = 3  # before a frame is given up, if the frames around it can be read


class BacklogLimit(NamedTuple):
    """The live search and the recorder are both done with the frames of `run` before `stop`, and with earlier runs."""

    run: str
    stop: int
    is_moving: bool


class _Piece(NamedTuple):
    run: str
    indexes: range
    run_stop: int
    format: FrameFormat


class Backlog:
    """It has a thread and a pipeline of its own, and starts on a frame only while `spare_time` is set.

    No meteor is stored twice: a piece starts when all around it is in the catalogue, where its new pipeline looks.
    """

    def __init__(
        self, coverage: SearchedFrames, recorded: RecordedRuns, new_pipeline: Callable[[FrameFormat], Pipeline]
    ) -> None:
        self.spare_time = threading.Event()
        self.frames_waiting = self.frames_searched = 0
        self.failure: str | None = None
        self._coverage, self._recorded, self._new_pipeline = coverage, recorded, new_pipeline
        self._limit: BacklogLimit | None = None
        self._past_limits: deque[BacklogLimit] = deque()
        self._reviewed: BacklogLimit | None = None
        self._done_up_to: BacklogLimit | None = None
        self._stops: dict[str, int] = {}  # of the runs that have work left, oldest first
        self._put_off: dict[tuple[str, int], float] = {}
        self._failed_passes: Counter[tuple[str, int]] = Counter()
        self._review_at = 0.0
        self._closing = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._work, name="backlog", daemon=True)
        self._thread.start()

    def extend_to(self, limit: BacklogLimit) -> None:
        if limit != self._limit:
            if self._limit and self._limit.run != limit.run:
                self._past_limits.append(self._limit)
            self._limit = limit
            self._wake.set()

    @property
    def is_done(self) -> bool:
        return self._done_up_to == self._limit

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def close(self) -> None:
        """Leaves the rest to the next process."""
        self._closing = True
        self._wake.set()
        self._thread.join()

    def _work(self) -> None:
        while not self._closing:
            self._wake.clear()
            limit = self._limit
            if pieces := self._review():
                self._search_or_put_off(pieces[0])
            else:
                pause_s = min((until - time.monotonic() for until in self._put_off.values()), default=math.inf)
                if pause_s > RETRY_S[READ_PASSES - 2]:  # a station that is ending waits for the short pauses only
                    self._done_up_to = limit
                self._wake.wait(min(REVIEW_S, pause_s))
        self._review()

    def _review(self) -> list[_Piece]:
        """Counts the work, writes off the frames that are nowhere, and returns the pieces that can be searched now."""
        self._review_at = time.monotonic() + REVIEW_S
        pieces = []
        try:
            if limit := self._limit:
                pieces = self._pieces(limit)
            self._coverage.save()
        except (OSError, UserError) as error:  # the next review tries again
            self.failure = f"the backlog cannot be kept up to date ({cause(error)})"
        self._put_off = {key: until for key, until in self._put_off.items() if until > time.monotonic()}
        return [piece for piece in pieces if (piece.run, piece.indexes.stop) not in self._put_off]

    def _pieces(self, limit: BacklogLimit) -> list[_Piece]:
        while self._past_limits:
            past = self._past_limits.popleft()
            self._stops[past.run] = max(past.stop, self._stops.get(past.run, 0))
        if self._reviewed is None or self._reviewed.run != limit.run or self._recorded.unreadable:
            self._take_in_runs_before(limit.run)
        self._stops[limit.run], self._reviewed = limit.stop, limit
        self._stops = {run: stop for run, stop in self._stops.items() if self._coverage.unsearched(run, range(stop))}
        files = self._files() if self._stops else []
        pieces, waiting = [], 0
        for run, stop in self._stops.items():
            own = [file for file in files if file.run == run]
            nowhere = without(range(stop), [file.indexes for file in own])
            for span in () if self._recorded.unreadable else nowhere:  # or they may be in that very file
                self._coverage.write_off(run, span)
            unsearched = self._coverage.unsearched(run, range(stop))
            waiting += sum(map(len, unsearched))
            spans = [part for span in unsearched for part in without(span, nowhere)]
            for span in joined(spans, across=2 * MARGIN_FRAMES):
                if not (run == limit.run and limit.is_moving and span.stop + MARGIN_FRAMES > stop):
                    pieces.append(_Piece(run, span, stop, own[0].format))
        self.frames_waiting = waiting
        if not waiting:
            self.failure, self._failed_passes = None, Counter()
        for path, reason in self._recorded.unreadable.items():
            self.failure = f"{path} cannot be read ({reason}); its frames wait until it can be, or is deleted"
        return pieces

    def _take_in_runs_before(self, live_run: str) -> None:
        files, stops = self._files(), {}
        for file in files:
            if file.run == live_run:
                break
            stops[file.run] = max(file.indexes.stop, self._stops.get(file.run, 0))
        self._stops = stops | {run: stop for run, stop in self._stops.items() if run not in stops}
        if not self._recorded.unreadable:
            self._coverage.forget_all_but({live_run, *(file.run for file in files)})

    def _files(self) -> list[StoredFile]:
        """Raises OSError if they cannot be listed, since they must not then be written off."""
        return [file for _, _, file in self._recorded.listing() if file]

    def _search_or_put_off(self, piece: _Piece) -> None:
        if not self._wait_for_spare_time():
            return
        key = piece.run, piece.indexes.stop
        try:
            with closing(self._new_pipeline(piece.format)) as pipeline:
                unread = self._search(piece, RunSearch(pipeline, self._coverage))
        except Exception as error:  # one bad recording must not end the live search, again at every restart
            self.failure = f"recorded frames cannot be searched ({described(error)})"
        else:
            if not unread:
                return
            key = piece.run, unread[-1].stop
            if self._failed_passes[key] + 1 >= READ_PASSES:
                for span in unread:
                    self._coverage.write_off(piece.run, span)
                return
        self._put_off[key] = time.monotonic() + RETRY_S[min(self._failed_passes[key], len(RETRY_S) - 1)]
        self._failed_passes[key] += 1

    def _search(self, piece: _Piece, search: RunSearch) -> list[range]:
        """Returns the frames that it still lacks because the recordings did not give them."""
        start, stop = max(0, piece.indexes.start - MARGIN_FRAMES), piece.indexes.stop
        given: list[range] = []
        for index, frame in self._recorded.read(piece.run, range(start, min(piece.run_stop, stop + MARGIN_FRAMES))):
            if time.monotonic() > self._review_at:
                search.settle()
                self._review()
            if not self._wait_for_spare_time():
                search.settle()  # ending the stream here would store half of a meteor
                return []
            is_new = index in piece.indexes and bool(self._coverage.unsearched(piece.run, range(index, index + 1)))
            search.push(piece.run, index, frame)
            self.frames_searched += is_new
            given = joined([*given, range(index, index + 1)])
        search.end_stream()
        if not given:
            raise OSError(errno.EIO, "none of them can be read")
        return [part for span in self._coverage.unsearched(piece.run, piece.indexes) for part in without(span, given)]

    def _wait_for_spare_time(self) -> bool:
        """False if it is closed meanwhile."""
        while not self._closing and not self.spare_time.wait(0.1):
            if time.monotonic() > self._review_at:
                self._review()
        return not self._closing
