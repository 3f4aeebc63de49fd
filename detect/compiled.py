"""How kernels are compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# Casts for kernels, in which a bare number would widen a whole loop to 64 bits.
f32: Any = np.float32
u64: Any = np.uint64

# numba renews a cached kernel only when its own file changes, and would miss a change in what these files lend it.
_LENDERS = ("compiled.py", "lanes.py", "history.py", "background/equalise.py", "tracks/template.py")
_STAMP = zlib.crc32(b"".join((Path(__file__).parent / name).read_bytes() for name in _LENDERS))
_FAST_MATH = {"nnan", "ninf", "nsz", "arcp", "contract", "afn", "reassoc"}


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    function.__qualname__ += f"_{_STAMP:08x}"  # the cache file takes its name from this
    return numba.njit(nogil=True, error_model="numpy", fastmath=_FAST_MATH, **options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function, cache it on disk, and let it run beside other threads."""
    return _compile(function, cache=True)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into the kernels that call it, so that their loops still vectorise."""
    return _compile(function, forceinline=True)


@inlined
def clip(value: Any, low: Any, high: Any) -> Any:
    return min(max(value, low), high)


@inlined
def nearest(value: float) -> int:
    """Rounds halves upwards. Good above -4096, which every pixel coordinate is."""
    return int(value + 4096.5) - 4096
