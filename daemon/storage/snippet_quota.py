"""Ages snippets out, where a quota is set."""

import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from weakref import WeakValueDictionary

from daemon.storage.catalogue import Catalogue


class SnippetQuota:
    """Deletes the snippets that were written first. Their events stay, with `snippet` null."""

    def __init__(self, folder: Path, quota_gb: float, forget: Callable[[str], None]) -> None:
        self._quota_bytes = quota_gb * 1e9
        self._forget = forget
        self._lock = threading.Lock()
        found = {path: path.stat() for pattern in ("*/ev_*.vid", "*/ev_*.vid.bz2") for path in folder.glob(pattern)}
        self._sizes = {path: found[path].st_size for path in sorted(found, key=lambda path: found[path].st_mtime)}
        self._bytes = sum(self._sizes.values())

    def add(self, path: Path) -> None:
        """Counts a new snippet, which is kept even if it exceeds the quota alone."""
        with self._lock:
            self._bytes -= self._sizes.pop(path, 0)
            with suppress(FileNotFoundError):
                self._sizes[path] = path.stat().st_size
                self._bytes += self._sizes[path]
            while self._bytes > self._quota_bytes and len(self._sizes) > 1:
                oldest = next(iter(self._sizes))
                self._bytes -= self._sizes.pop(oldest)
                self._forget(event_name(oldest))
                with suppress(OSError):
                    oldest.unlink()
                    oldest.parent.rmdir()  # succeeds only for the last of its day


_in_use: WeakValueDictionary[tuple[Catalogue, float], SnippetQuota] = WeakValueDictionary()


def quota_of(catalogue: Catalogue, quota_gb: float | None) -> SnippetQuota | None:
    """The live search and the backlog cut into one folder, so they share one count."""
    if quota_gb is None:
        return None
    quota = _in_use.get((catalogue, quota_gb)) or SnippetQuota(
        catalogue.folder.snippets, quota_gb, catalogue.forget_snippet
    )
    _in_use[catalogue, quota_gb] = quota
    return quota


def event_name(snippet: Path) -> str:
    return snippet.name.partition(".")[0]
