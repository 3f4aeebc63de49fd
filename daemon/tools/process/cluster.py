"""Searches parts on a Dask cluster whose workers see the same files as we do."""

import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any

from daemon.base.stopping import StopRequest
from daemon.errors import UserError, cause, tell
from daemon.formats.text import software
from daemon.tools.process.cores import PARTS_AHEAD, POLL_S, Outcomes, lost
from daemon.tools.process.part_search import PartOutcome, search_part
from daemon.tools.process.parts import Part

CONNECT_S = 10
_LOOK_EVERY_S = 5
_LEAST_WORKERS = 2  # a cluster that grows on demand may have none yet


class Cluster:
    """Dask itself hands the parts of a lost worker to another."""

    def __init__(self, address: str, most_at_once: int | None = None) -> None:
        try:
            import distributed
        except ImportError:
            raise UserError("--scheduler needs Dask. Install meteord with its extra: pip install '.[dask]'.") from None
        for name in ("distributed", "distributed.client", "tornado", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL)  # we say in a line what they say in tracebacks
        self._address, self._most_at_once = address, most_at_once
        try:
            distributed.comm.get_address_host_port(address)  # a client with a malformed one cannot even be closed
            self._client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise UserError(
                f"{address}: no Dask scheduler answers there ({cause(error)}). "
                "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
            ) from error

    def search(self, parts: Sequence[Part], stop: StopRequest, progress: Callable[[int], None]) -> Outcomes:
        """The outcomes in the order of the parts. After a request to stop, those that are whole."""
        waiting, running = iter(parts), deque[tuple[Part, Any]]()
        frames_done, threads, next_look = 0, 1, 0.0
        while not stop.requested():
            if time.monotonic() >= next_look:
                threads_before, threads, next_look = threads, self._threads(), time.monotonic() + _LOOK_EVERY_S
                if threads_before and not threads:
                    tell(f"{self._address} has no workers. Waiting for one; start it with `dask worker ADDRESS`.")
            room = PARTS_AHEAD * max(threads, _LEAST_WORKERS) - len(running)
            if self._most_at_once:
                room = min(room, self._most_at_once - sum(not future.done() for _, future in running))
            running.extend((part, self._submit(part)) for part in islice(waiting, max(room, 0)))
            if not running:
                return
            progress(frames_done + sum(part.frames for part, future in running if future.done()))
            if running[0][1].done():
                part, future = running.popleft()
                frames_done += part.frames
                yield part, self._outcome(part, future)
            else:
                time.sleep(POLL_S)
        yield from ((part, self._outcome(part, future)) for part, future in running if future.status == "finished")

    def close(self) -> None:
        with suppress(OSError, CancelledError):
            self._client.close(timeout=CONNECT_S)

    def _threads(self) -> int:
        try:
            return int(sum(self._client.nthreads(callback_timeout=CONNECT_S).values()))
        except Exception as error:  # a client that has lost its scheduler fails in many ways
            raise self._gone() from error

    def _submit(self, part: Part) -> Any:
        try:
            return self._client.submit(_search_on_worker, part, software(), pure=False)
        except Exception as error:
            raise self._gone() from error

    def _outcome(self, part: Part, future: Any) -> PartOutcome:
        from distributed import KilledWorker

        try:
            outcome: PartOutcome = future.result()
        except KilledWorker:
            return lost(part)
        except (CancelledError, OSError) as error:
            raise self._gone() from error
        except Exception as error:
            raise UserError(
                f"{self._address}: the cluster cannot run the search ({type(error).__name__}: {cause(error)[:200]}). "
                f"Install {software()} for the scheduler and every worker."
            ) from error
        return outcome

    def _gone(self) -> UserError:
        return UserError(f"{self._address}: the scheduler is gone. Start it again; the same command will then resume.")


def _search_on_worker(part: Part, wanted: str) -> PartOutcome:
    if software() != wanted:
        raise RuntimeError(f"a worker has {software()}")
    outcome = search_part(part)
    if outcome.problems and not all(recording.path.exists() for recording in part.recordings):
        outcome.problems.append("a worker cannot see the recordings. Mount them at the same path on every machine.")
    return outcome
