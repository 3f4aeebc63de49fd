"""The small JSON files that one process keeps for the next."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from acquisition.retrying import retried


def write_note(path: Path, version: int, **content: Any) -> None:
    """Whole after a power cut too. A note has one writer, so a draft that a kill leaves is taken up by the next."""

    def write() -> None:
        draft = path.with_suffix(".part")
        with draft.open("w", encoding="ascii") as file:
            print(json.dumps({"version": version} | content), file=file, flush=True)
            os.fsync(file.fileno())
        draft.replace(path)

    retried(write)


def read_note(path: Path, version: int) -> dict[str, Any]:
    """Empty if it is lost, spoilt or of another version."""
    with suppress(OSError, ValueError, RecursionError):
        content = json.loads(retried(path.read_bytes))
        if isinstance(content, dict) and content.pop("version", None) == version:
            return content
    return {}
