"""Searches parts on this machine."""

import ctypes
import gc
import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from typing import Any

from daemon.base.memory import keep_freed_memory, search_bytes, usable_bytes
from daemon.base.stopping import StopRequest
from daemon.errors import tell
from daemon.tools.process.part_search import PartOutcome, search_part
from daemon.tools.process.parts import Part
from detect.detector import compile_kernels
from kernels.cores import usable_cores
from kernels.crew import MAX_THREADS

PARTS_AHEAD = 4  # for each worker; outcomes wait in memory until those before them are stored
POLL_S = 0.2
_MANY_PARTS = 4  # for each worker; keeping freed memory costs a twentieth more of it, which only many starts repay
_PR_SET_PDEATHSIG = 1

Outcomes = Generator[tuple[Part, PartOutcome], None, None]

_shared: Any = None  # in a worker: the frames done of each part, and then whether to stop


def search_on_cores(
    parts: Sequence[Part], workers: int, stop: StopRequest, progress: Callable[[int], None]
) -> Outcomes:
    """The outcomes in the order of the parts. After a request to stop, those that were begun."""
    # Forked workers inherit the imports and the kernels, so they start at once and share that memory.
    for settings in {part.settings.detection for part in parts}:
        if not settings.has_slow_frames:
            compile_kernels(settings)
    if len(parts) > _MANY_PARTS * workers:
        keep_freed_memory()
    gc.freeze()  # spares every full collection, and the exit, a walk over all that was imported
    if min(workers, len(parts)) > 1:
        yield from _Pool(parts, stop, progress).search(min(workers, len(parts)))
        return
    frames_before = 0

    def watch(done: int) -> bool:
        progress(frames_before + done)
        return stop.requested()

    for part in parts:
        if not stop.requested():
            yield part, search_part(part, watch)
            frames_before += part.frames


class _Pool:
    def __init__(self, parts: Sequence[Part], stop: StopRequest, progress: Callable[[int], None]) -> None:
        self._parts, self._stop, self._progress = parts, stop, progress
        self._context = multiprocessing.get_context("fork")
        self._shared = self._context.RawArray("q", len(parts) + 1)
        self._next = 0

    def search(self, workers: int) -> Outcomes:
        """A worker that is killed was most likely short of memory, so the search goes on with half as many."""
        while self._next < len(self._parts) and not self._stop.requested():
            try:
                yield from self._search_until_broken(workers)
            except BrokenProcessPool:
                if self._stop.requested():
                    return
                if workers > 1:
                    workers //= 2
                    tell(f"a worker was killed, perhaps for want of memory. Going on with {workers}.")
                else:
                    part = self._parts[self._next]
                    self._next += 1
                    yield part, lost(part)

    def _search_until_broken(self, workers: int) -> Outcomes:
        # The pool forks its workers at the first submission, before it starts a thread.
        pool = ProcessPoolExecutor(workers, self._context, _start_worker, (self._shared, os.getpid()))
        numbers = iter(range(self._next, len(self._parts)))
        futures: deque[Future[PartOutcome]] = deque()
        try:
            while True:
                for number in islice(numbers, 0 if self._stop.requested() else PARTS_AHEAD * workers - len(futures)):
                    futures.append(pool.submit(_search_in_worker, number, self._parts[number]))
                if not futures:
                    return
                self._shared[-1] = self._stop.requested()
                self._progress(sum(self._shared[:-1]))
                if wait([futures[0]], POLL_S).done:
                    part, outcome = self._parts[self._next], futures.popleft().result()
                    self._next += 1
                    yield part, outcome
        finally:
            self._shared[-1] = True
            pool.shutdown(cancel_futures=True)  # which waits for the workers, so that their CPU time counts as ours
            self._shared[-1] = False


def lost(part: Part) -> PartOutcome:
    problem = f"{part.first_path}: every worker that searched here died. Give them more memory, and repeat the command."
    return PartOutcome(part.begin, problems=[problem])


def _start_worker(shared: Any, parent_pid: int) -> None:
    global _shared
    _shared = shared
    for number in (signal.SIGINT, signal.SIGHUP):  # a terminal sends these to us too, but the parent decides
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # An orphan would hold the folder's lock, and so keep the command from being resumed.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    if os.getppid() != parent_pid:
        os._exit(1)


def _search_in_worker(number: int, part: Part) -> PartOutcome:
    def watch(done: int) -> bool:
        _shared[number] = done
        return bool(_shared[-1])

    return PartOutcome(part.begin) if _shared[-1] else search_part(part, watch)


_MIN_PIXELS_FOR_A_THREAD = 256 * 256  # with fewer, waking it takes longer than its work


def workers_that_fit(pixels: int) -> int:
    """One for each core, as far as the memory goes for frames of that many pixels."""
    return max(1, int(min(usable_cores(), usable_bytes() / search_bytes(pixels))))


def threads_for(pixels: int, cores: int) -> int:
    """Of a worker that has those cores to itself."""
    return max(1, min(cores, pixels // _MIN_PIXELS_FOR_A_THREAD, MAX_THREADS))
