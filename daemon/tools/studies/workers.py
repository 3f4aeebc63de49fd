"""Runs a study's tasks on several cores."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from daemon.base.orphans import end_with_parent
from daemon.base.stopping import StopRequest
from daemon.errors import UserError
from detect.detector import compile_kernels

Result = TypeVar("Result")


def in_order(tasks: Sequence[Callable[[], Result]], jobs: int, stop: StopRequest) -> Iterator[Result]:
    """The tasks' results, until a stop is requested. The first task is always finished."""
    compile_kernels()  # Here, so that the workers find the kernels in the cache.
    if min(jobs, len(tasks)) == 1:
        for task in tasks:
            yield task()
            if stop.requested():
                return
        return
    pool = ProcessPoolExecutor(min(jobs, len(tasks)), multiprocessing.get_context("spawn"), _follow_parent)
    try:
        for future in [pool.submit(task) for task in tasks]:
            yield future.result()
            if stop.requested():
                return
    except BrokenProcessPool:
        if not stop.requested():
            raise UserError("a worker was killed, perhaps for lack of memory. Try fewer --jobs.") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """A worker leaves signals to its parent, and does not outlive it."""
    StopRequest()
    end_with_parent()
