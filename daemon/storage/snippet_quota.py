"""Ages snippets out: first those of events in doubt, and meteors' only where a quota is set."""

import threading
from contextlib import suppress
from pathlib import Path
from weakref import WeakValueDictionary

from daemon.storage.catalogue import Catalogue

MOST_IN_DOUBT_BYTES = 5e9


class SnippetQuota:
    """Deletes the snippets that were written first. Their events stay, with `snippet` null."""

    def __init__(self, catalogue: Catalogue, quota_gb: float | None) -> None:
        self._catalogue, self._quota_bytes = catalogue, (quota_gb or float("inf")) * 1e9
        self._lock = threading.Lock()
        patterns = ("*/ev_*.vid", "*/ev_*.vid.bz2") if quota_gb else ()
        paths = [path for pattern in patterns for path in catalogue.folder.snippets.glob(pattern)]
        found = {path: path.stat() for path in paths or catalogue.snippets_in_doubt() if path.exists()}
        self._sizes = {path: found[path].st_size for path in sorted(found, key=lambda path: found[path].st_mtime)}
        self._bytes = sum(self._sizes.values())

    def add(self, path: Path) -> None:
        """Counts a new snippet. A meteor's is kept even if it exceeds the quota alone."""
        with self._lock:
            self._bytes -= self._sizes.pop(path, 0)
            with suppress(FileNotFoundError):
                self._sizes[path] = path.stat().st_size
                self._bytes += self._sizes[path]
            in_doubt = [each for each in self._catalogue.snippets_in_doubt() if each in self._sizes]
            doubt_bytes = sum(self._sizes[each] for each in in_doubt)
            while in_doubt and (doubt_bytes > MOST_IN_DOUBT_BYTES or self._bytes > self._quota_bytes):
                doubt_bytes -= self._delete(in_doubt.pop(0))
            while self._bytes > self._quota_bytes and len(self._sizes) > 1:
                self._delete(next(iter(self._sizes)))

    def _delete(self, path: Path) -> int:
        self._bytes -= (size := self._sizes.pop(path))
        self._catalogue.forget_snippet(event_name(path))
        with suppress(OSError):
            path.unlink()
            path.parent.rmdir()  # succeeds only for the last of its day
        return size


_in_use: WeakValueDictionary[tuple[Catalogue, float | None], SnippetQuota] = WeakValueDictionary()


def quota_of(catalogue: Catalogue, quota_gb: float | None) -> SnippetQuota:
    """The live search and the backlog cut into one folder, so they share one count."""
    quota = _in_use[catalogue, quota_gb] = _in_use.get((catalogue, quota_gb)) or SnippetQuota(catalogue, quota_gb)
    return quota


def event_name(snippet: Path) -> str:
    return snippet.name.partition(".")[0]
