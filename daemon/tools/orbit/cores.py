"""Spreads pairing and solving over this machine's cores."""

import multiprocessing
import signal
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from daemon.base.orphans import end_with_parent
from daemon.base.progress import counted_progress
from daemon.errors import UserError

Task = TypeVar("Task")
Result = TypeVar("Result")

_BATCH = 8  # tasks, which together take some tenths of a second
_BATCHES_AHEAD = 4  # for each worker; results wait in memory until those before them are taken


def mapped(work: Callable[[Task], Result], tasks: Sequence[Task], workers: int, things: str) -> Iterator[Result]:
    """As `map`, while it shows how many of these `things` are done."""
    workers = min(workers, len(tasks) // _BATCH)
    with counted_progress(len(tasks), things) as progress:
        for done, result in enumerate(_in_workers(work, tasks, workers) if workers > 1 else map(work, tasks), 1):
            progress(done)
            yield result


def _in_workers(work: Callable[[Task], Result], tasks: Sequence[Task], workers: int) -> Iterator[Result]:
    # Forked workers inherit the imports, so they start at once.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start_worker)
    futures: deque[Future[list[Result]]] = deque()
    try:
        for first in range(0, len(tasks), _BATCH):
            futures.append(pool.submit(_each, work, tasks[first : first + _BATCH]))
            if len(futures) >= _BATCHES_AHEAD * workers:
                yield from futures.popleft().result()
        while futures:
            yield from futures.popleft().result()
    except BrokenProcessPool:
        raise UserError("a worker was killed, perhaps for lack of memory. Try fewer --workers.") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal sends it to us too, but the parent decides
    end_with_parent()


def _each(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    return list(map(work, tasks))
