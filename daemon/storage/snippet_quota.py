"""Ages snippets out, where a quota is set."""

from contextlib import suppress
from pathlib import Path

from daemon.storage.catalogue import Catalogue


class SnippetQuota:
    """Deletes the snippets that were written first. Their events stay, with `snippet` null."""

    def __init__(self, catalogue: Catalogue, quota_gb: float | None) -> None:
        self._catalogue = catalogue
        self._quota_gb = quota_gb
        self._sizes: dict[Path, int] = {}  # oldest first
        if quota_gb is not None:
            found = {path: path.stat() for path in catalogue.folder.snippets.glob("*/ev_*.vid") if path.is_file()}
            self._sizes = {path: found[path].st_size for path in sorted(found, key=lambda path: found[path].st_mtime)}

    def add(self, path: Path) -> None:
        """Counts a new snippet, which is kept even if it exceeds the quota alone."""
        if self._quota_gb is None:
            return
        self._sizes.pop(path, None)
        with suppress(FileNotFoundError):
            self._sizes[path] = path.stat().st_size
        excess_bytes = sum(self._sizes.values()) - self._quota_gb * 1e9
        while excess_bytes > 0 and len(self._sizes) > 1:
            oldest = next(iter(self._sizes))
            excess_bytes -= self._sizes.pop(oldest)
            self._catalogue.forget_snippet(oldest.stem)
            with suppress(OSError):
                oldest.unlink()
                oldest.parent.rmdir()  # succeeds only for the last of its day
