"""Reads ahead in a thread, so that decoding fills the moments in which a search leaves a core idle."""

import os
import threading
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

Item = TypeVar("Item")
_NICENESS = 10


def read_ahead(items: Iterator[Item], count: int) -> Generator[Item, None, None]:
    """The same items, none of which may be None, and the same failure after them."""
    pool = ThreadPoolExecutor(1, "reading", _give_way)
    try:
        coming = deque(pool.submit(next, items, None) for _ in range(count))
        while (item := coming.popleft().result()) is not None:
            coming.append(pool.submit(next, items, None))
            yield item
    finally:
        pool.shutdown(cancel_futures=True)


def _give_way() -> None:
    with suppress(OSError):  # Linux keeps a priority for each thread
        thread = threading.get_native_id()
        os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + _NICENESS)
