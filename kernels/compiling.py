"""Fills the cache of kernels on every core. numba compiles one at a time, so the others go to helper processes."""

import gc
import importlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
from numba import types

from kernels.cache import compiled_now

MAX_HELPERS = 7  # each needs 0.3 GB, and beyond them the longest kernel sets the time
_KERNELS_FOR_A_HELPER = 4  # its start takes as long as a few kernels do
_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64, complex: types.complex128}


def signature_of(kernel: Any) -> tuple[Any, ...]:
    """From its annotations. Those of arrays are `Annotated` with a numba type."""
    hints = get_type_hints(kernel.py_func, include_extras=True)
    return tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")


def _numba_type(hint: Any) -> Any:
    if get_origin(hint) is Annotated:
        return get_args(hint)[1]
    if get_origin(hint) is tuple:
        return types.BaseTuple.from_types([_numba_type(each) for each in get_args(hint)])
    if hasattr(hint, "_fields"):
        fields = get_type_hints(hint, include_extras=True).values()
        return types.BaseTuple.from_types([_numba_type(each) for each in fields], hint)
    return _SCALARS[hint]


def compile_together(kernels: Sequence[Any], cores: int) -> None:
    """Afterwards all are loaded. What a helper fails to compile, this process does."""
    missing = sorted(filter(_is_missing, kernels), key=lambda kernel: -len(kernel.py_func.__code__.co_code))
    if missing:
        # Each byte in the pipe is a kernel's number, and goes to whoever reads first.
        numbers, writer = os.pipe()
        os.write(writer, bytes(range(len(missing))))
        os.close(writer)
        with ExitStack() as stack:
            stack.callback(os.close, numbers)
            for _ in range(min(cores - 1, len(missing) // _KERNELS_FOR_A_HELPER, MAX_HELPERS)):
                with suppress(OSError):
                    stack.enter_context(_helper(missing, numbers))
            for _ in _compile_some(missing, numbers):
                _note_compiled(missing)
        _note_compiled(missing)
    for kernel in kernels:
        kernel.compile(signature_of(kernel))


def _is_missing(kernel: Any) -> bool:
    """numba's own cache cannot tell, and its kernels are then compiled by this process alone."""
    can_tell = hasattr(kernel._cache, "holds")
    return can_tell and not kernel.signatures and not kernel._cache.holds(signature_of(kernel), kernel.targetctx)


def _note_compiled(kernels: Sequence[Any]) -> None:
    waiting = (kernel for kernel in kernels if kernel._cache.name not in compiled_now)
    compiled_now.update([kernel._cache.name for kernel in waiting if not _is_missing(kernel)])


def _compile_some(kernels: Sequence[Any], numbers: int) -> Iterator[None]:
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)  # the compiler makes millions of objects, and collecting often takes a tenth of its time
    try:
        while number := os.read(numbers, 1):
            kernel = kernels[number[0]]
            kernel.compile(signature_of(kernel))
            yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def _helper(kernels: Sequence[Any], numbers: int) -> Iterator[None]:
    """Waits for it in the end. It also ends when its input closes, and so never outlives us."""
    names = [f"{kernel.py_func.__module__}:{kernel.py_func.__name__}" for kernel in kernels]
    config = {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR, "NUMBA_BOUNDSCHECK": numba.config.BOUNDSCHECK}
    environment = os.environ | {name: str(value) for name, value in config.items() if value}
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(numbers), *names],
        stdin=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        pass_fds=[numbers],
        env=environment | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    ) as helper:
        yield
        helper.wait()


def _help(numbers: int, names: Sequence[str]) -> None:
    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    places = (name.split(":") for name in names)
    list(_compile_some([getattr(importlib.import_module(module), name) for module, name in places], numbers))
    os._exit(0)  # tidying up would keep the parent waiting for a second


if __name__ == "__main__":
    _help(int(sys.argv[1]), sys.argv[2:])
