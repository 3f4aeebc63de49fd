"""How many searches this machine can run at once."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path

_WORKER_BYTES = 250e6
_BYTES_PER_PIXEL = 800  # the detector's rings of frames


def workers_that_fit(pixels: int) -> int:
    """One for each core, as far as the memory goes for frames of that many pixels."""
    cores, free_bytes = float(len(os.sched_getaffinity(0))), math.inf
    with suppress(OSError):
        if available := re.search(r"MemAvailable: *(\d+) kB", Path("/proc/meminfo").read_text()):
            free_bytes = int(available[1]) * 1024
    # A container's limits show nowhere else. Where there is none, these files hold "max".
    with suppress(OSError, ValueError):
        quota_us, period_us = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota_us / period_us))
    with suppress(OSError, ValueError):
        free_bytes = min(free_bytes, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return max(1, int(min(cores, free_bytes / (_WORKER_BYTES + _BYTES_PER_PIXEL * pixels))))
