"""A thread that does slow work in order, beside the frame loop."""

import queue
import threading
from collections.abc import Callable


class Worker:
    """Runs jobs one by one. A job's exception is raised in the owner's thread, at its next call."""

    def __init__(self, name: str, max_jobs: int) -> None:
        self._jobs: queue.Queue[Callable[[], None] | None] = queue.Queue(max_jobs)
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    def submit(self, job: Callable[[], None]) -> None:
        """Waits if `max_jobs` are waiting already."""
        self.check()
        self._jobs.put(job)

    def wait(self) -> None:
        self._jobs.join()
        self.check()

    def check(self) -> None:
        error, self._error = self._error, None
        if error:
            raise error

    def close(self) -> None:
        if self._thread.is_alive():
            self._jobs.put(None)
            self._thread.join()

    def _work(self) -> None:
        while job := self._jobs.get():
            try:
                job()
            except Exception as error:
                self._error = self._error or error
            del job  # it may hold frames
            self._jobs.task_done()
