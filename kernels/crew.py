"""Threads that share the work on one frame. Kernels run outside Python's lock, so they can use several cores."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, TypeVar

Result = TypeVar("Result")
Band = tuple[int, int]  # the rows top <= y < bottom

MAX_THREADS, LIGHT_WORK_PIXELS = 64, 800_000
BAND_STEP_PX = 64  # so that no two threads write to one tile, nor to one cache line of a transposed image


def bands(height: int, count: int) -> list[Band]:
    """About so many."""
    rows = -(-height // (BAND_STEP_PX * count)) * BAND_STEP_PX
    return [(top, min(top + rows, height)) for top in range(0, height, rows)]


class Crew:
    """Jobs write to separate places, and sums are kept by rows of tiles. So no result depends on the threads."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = self.most_threads = threads  # the first may be set lower, since waking a thread costs CPU
        # An executor's futures would cost more than the shorter jobs do.
        self._calls: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._helpers = [Thread(target=self._help, name="search", daemon=True) for _ in range(threads - 1)]
        for helper in self._helpers:
            helper.start()

    def run(self, jobs: Sequence[Callable[[], Result]]) -> list[Result]:
        """The calling thread works too. Whoever is free takes the next job."""
        if self.threads < 2 or len(jobs) < 2:
            return [job() for job in jobs]
        results: list[Any] = [None] * len(jobs)
        numbers = iter(range(len(jobs)))
        ends: SimpleQueue[BaseException | None] = SimpleQueue()

        def work() -> None:
            for number in numbers:
                try:
                    results[number] = jobs[number]()
                    ends.put(None)
                except BaseException as error:
                    ends.put(error)

        for _ in range(min(self.threads, len(jobs)) - 1):
            self._calls.put(work)
        work()
        for error in filter(None, [ends.get() for _ in jobs]):
            raise error
        return results

    def start(self, job: Callable[[], Result]) -> Callable[[], Result]:
        """Gives the job to a helper, or does it now if there is none. What it returns waits for the result, once."""
        ends: SimpleQueue[Any] = SimpleQueue()

        def work() -> None:
            try:
                ends.put((job(), None))
            except BaseException as error:
                ends.put((None, error))

        def result() -> Result:
            with suppress(Empty):  # rather than idle, the caller takes what the job has handed out
                while ends.empty() and (call := self._calls.get_nowait()):
                    call()
            value, error = ends.get()
            if error:
                raise error
            return value

        work() if self.threads < 2 else self._calls.put(work)
        return result

    def for_light_work(self, pixels: int) -> "Crew":
        """Waking a thread takes about 0.1 ms, as long as one light pass over half a megapixel."""
        return self if pixels >= LIGHT_WORK_PIXELS else ALONE

    def in_bands(self, kernel: Callable[..., None], height: int, *arguments: Any) -> None:
        """Calls `kernel(*arguments, band)` for each band of an image."""
        if self.threads < 2:
            kernel(*arguments, (0, height))
        else:
            self.run([partial(kernel, *arguments, band) for band in bands(height, self.threads)])

    def close(self) -> None:
        helpers, self._helpers, self.threads, self.most_threads = self._helpers, [], 1, 1
        for _ in helpers:
            self._calls.put(None)
        for helper in helpers:
            helper.join()

    def _help(self) -> None:
        while call := self._calls.get():
            call()


ALONE = Crew()
