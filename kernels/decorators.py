"""How kernels are compiled."""

import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from kernels.cache import cached_kernel

Array = NDArray[Any]
# Casts for kernels, in which a bare number would widen a whole loop to 64 bits.
f32: Any = np.float32
u64: Any = np.uint64

KERNELS: list[Any] = []  # of the modules that have been imported
RARE_KERNELS: list[Any] = []  # among them

_FAST_MATH = {"nnan", "ninf", "nsz", "arcp", "contract", "afn", "reassoc"}
_INLINED: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": _FAST_MATH,
    "forceinline": True,
    "no_cfunc_wrapper": True,
}
_IMPORT = re.compile(rb"^from ((?:calibration|detect|kernels)\.[\w.]+) import", re.MULTILINE)


@cache
def _stamp(path: Path) -> int:
    """Of a file and all that it imports. numba renews a cached kernel only when its own file changes."""
    source = path.read_bytes() if path.is_file() else b""
    lenders = (Path(__file__).parents[1] / f"{name.decode().replace('.', '/')}.py" for name in _IMPORT.findall(source))
    return zlib.crc32(source + b"".join(_stamp(lender).to_bytes(4) for lender in lenders))


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function, cache it on disk, and let it run beside other threads. See `kernels.arrays`."""
    function.__qualname__ += f"_{_stamp(Path(function.__code__.co_filename)):08x}"  # it names the cache's file
    KERNELS.append(cached_kernel(error_model="numpy", fastmath=_FAST_MATH)(function))
    return KERNELS[-1]


def rare_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that only some cameras, skies or settings need."""
    RARE_KERNELS.append(kernel(function))
    return RARE_KERNELS[-1]


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into the kernels that call it, so that their loops still vectorise.

    It borrows its arrays, since counting references in a loop costs more than the work. So it may not return any.
    """
    return register_jitable(**_INLINED, _nrt=False)(function)


def inlined_owner(function: Callable[..., Any]) -> Any:
    """The same, for a helper that makes or returns arrays."""
    return register_jitable(**_INLINED)(function)


@inlined
def clip(value: Any, low: Any, high: Any) -> Any:
    return min(max(value, low), high)


@inlined
def nearest(value: float) -> int:
    """Rounds halves upwards. Good above -4096, which every pixel coordinate is."""
    return int(value + 4096.5) - 4096
