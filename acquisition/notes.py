"""The small JSON files that one process keeps for the next."""

import json
from pathlib import Path
from typing import Any


def write_note(path: Path, version: int, **content: Any) -> None:
    """No reader sees half of it. A note has one writer, so a draft that a kill leaves is taken up by the next."""
    draft = path.with_suffix(".part")
    draft.write_text(json.dumps({"version": version} | content), encoding="ascii")
    draft.replace(path)
