"""How much memory there is, and how much a search takes."""

import ctypes
import math
import re
from contextlib import suppress
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES = -1, -3, 32 << 20  # the last is glibc's limit
_PROCESS_BYTES = 240e6
_BYTES_PER_PIXEL, _BYTES_PER_VIDEO_PIXEL = 700, 550  # the arrays of benchmarks/memory.py, and room to work


def search_bytes(pixels: int, has_8_bits: bool = False) -> float:
    return _PROCESS_BYTES + pixels * (_BYTES_PER_VIDEO_PIXEL if has_8_bits else _BYTES_PER_PIXEL)


def give_back_freed_memory() -> None:
    """The C library keeps what a calibration or a snippet has used, for each thread. Only glibc can be told not to."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def keep_freed_memory() -> None:
    """glibc maps each large array anew, and the system then has to clear it page by page. This has it reuse them."""
    with suppress(AttributeError):
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)
        library.mallopt(_M_TRIM_THRESHOLD, 8 * _LARGEST_REUSED_BYTES)


def usable_bytes() -> float:
    free_bytes = math.inf
    with suppress(OSError):
        if available := re.search(r"MemAvailable: *(\d+) kB", Path("/proc/meminfo").read_text()):
            free_bytes = int(available[1]) * 1024
    # A container's limit shows nowhere else. Where there is none, this file holds "max".
    with suppress(OSError, ValueError):
        free_bytes = min(free_bytes, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free_bytes
