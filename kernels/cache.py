"""Kernels that are cached: with checks where numba's internals are as we know them, and else in numba's own way."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

compiled_now: set[str] = set()  # the kernels that this process did not find in a checked cache


def cached_kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Stands for `numba.njit(cache=True, nogil=True, ...)`."""

    def compile_when_called(function: Callable[..., Any]) -> Any:
        kernel = numba.njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
        if numba.config.DISABLE_JIT:
            return kernel
        try:
            from kernels.checked_cache import KernelCache

            kernel._cache = KernelCache(function, compiled_now.add)
        except Exception:  # a changed internal can raise anything
            with suppress(RuntimeError):  # no folder can be written, so each process compiles
                kernel.enable_caching()
        return kernel

    return compile_when_called
