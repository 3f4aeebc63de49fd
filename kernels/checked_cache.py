"""numba's cache of compiled kernels, made safe against power cuts and read-only installations.

Kernels are read from beside their source, where `meteord install` puts them for all users, and then from the user's
cache. They are written to the first of the two that can take them. NUMBA_CACHE_DIR replaces both.
All this builds on numba's internals.
"""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys

from kernels.folders import cache_folder, is_writable


@cache
def _folders(source_folder: Path) -> list[Path]:
    name = f"{source_folder.name}_{zlib.crc32(bytes(source_folder)):08x}"
    if numba.config.CACHE_DIR and is_writable(given := Path(numba.config.CACHE_DIR, name)):
        return [given]
    beside = source_folder / "__pycache__"
    return [beside] if is_writable(beside) else [beside, cache_folder() / "kernels" / name]


class _Locator(caching.InTreeCacheLocator):
    def ensure_cache_path(self) -> None:
        """numba's own refuses a folder that can only be read."""


class _Packing(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class KernelCache(caching.FunctionCache):
    _impl_class = _Packing

    def __init__(self, function: Callable[..., Any], on_compiled: Callable[[str], None]) -> None:
        super().__init__(function)
        self._on_compiled = on_compiled
        folders, stamp = _folders(Path(function.__code__.co_filename).parent), self._impl.locator.get_source_stamp()
        self.name = self._impl.filename_base
        self._cache_file = _CheckedFiles([_Index(str(folder), self.name, stamp) for folder in folders])
        # What is used only later must fail now, while numba's own cache can still take over.
        for part, name in ((self, "_index_key"), (self, "_load_overload"), (rtsys, "initialize"), (serialize, "dumps")):
            getattr(part, name)

    def holds(self, signature: Any, context: Any) -> bool:
        return self._cache_file.holds(self._index_key(signature, context.codegen()))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._on_compiled(self.name)
        super().save_overload(signature, compiled)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba's own first imports its whole compiler, and SciPy, which only compiling needs."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)


class _Index(caching.IndexDataCacheFile):
    def _load_index(self) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            return dict(super()._load_index())
        return {}


class _CheckedFiles:
    """Damaged machine code would crash the process, so each kernel is stored with a checksum.

    Its key is stored too, since two processes that compile at once may give two kernels the same file.
    """

    def __init__(self, indexes: list[_Index]) -> None:
        self._indexes = indexes

    def holds(self, key: object) -> bool:
        return any(key in index._load_index() for index in self._indexes)

    def load(self, key: object) -> object:
        for index in self._indexes:
            with suppress(Exception):
                checksum, packed = index.load(key)
                if zlib.crc32(packed) == checksum and (stored := pickle.loads(packed))[0] == key:
                    return stored[1]
        return None

    def save(self, key: object, kernel: object) -> None:
        index, packed = self._indexes[-1], serialize.dumps((key, kernel))
        with suppress(OSError):
            Path(index._cache_path).mkdir(parents=True, exist_ok=True)
            index.save(key, (zlib.crc32(packed), packed))
