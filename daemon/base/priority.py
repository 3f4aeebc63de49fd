"""Work that can wait must not take a core from the search."""

import os
import threading
from contextlib import suppress

_NICENESS = 5  # with more, it could starve on a busy computer while it holds Python's lock


def give_way() -> None:
    """Lowers the priority of the calling thread alone, as Linux allows."""
    with suppress(OSError):
        thread = threading.get_native_id()
        os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + _NICENESS)
