"""Threads that share the work on one frame. Kernels run outside Python's lock, so they can use several cores."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

Result = TypeVar("Result")
Band = tuple[int, int]  # the rows top <= y < bottom

MAX_THREADS = 64
BAND_STEP_PX = 64  # so that no two threads write to one tile, nor to one cache line of a transposed image


class Crew:
    """Jobs write to separate places, and sums are kept by rows of tiles. So no result depends on the threads."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self._helpers = ThreadPoolExecutor(threads - 1, "search") if threads > 1 else None

    def run(self, jobs: Sequence[Callable[[], Result]]) -> list[Result]:
        """The calling thread works too. Whoever is free takes the next job."""
        if self._helpers is None or len(jobs) < 2:
            return [job() for job in jobs]
        results: list[Any] = [None] * len(jobs)
        numbers = iter(range(len(jobs)))

        def work() -> None:
            for number in numbers:
                results[number] = jobs[number]()

        helping = [self._helpers.submit(work) for _ in range(min(self.threads, len(jobs)) - 1)]
        try:
            work()
        finally:
            for future in helping:
                if not future.cancel():  # one that has not woken yet would find nothing to do
                    future.result()
        return results

    def bands(self, height: int) -> list[Band]:
        """Of an image, about one for each thread."""
        rows = -(-height // (BAND_STEP_PX * self.threads)) * BAND_STEP_PX
        return [(top, min(top + rows, height)) for top in range(0, height, rows)]

    def in_bands(self, kernel: Callable[..., None], height: int, *arguments: Any) -> None:
        """Calls `kernel(*arguments, band)` for each band."""
        if self._helpers is None:
            kernel(*arguments, (0, height))
        else:
            self.run([partial(kernel, *arguments, band) for band in self.bands(height)])

    def close(self) -> None:
        if self._helpers:
            self._helpers.shutdown()


ALONE = Crew()
