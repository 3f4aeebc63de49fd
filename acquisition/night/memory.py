"""The little that the night must remember through a restart."""

import json
from contextlib import suppress
from pathlib import Path

_VERSION = 1


class Memory:
    """Named numbers in a file. A full disk or a spoilt file must not stop the night, so both pass in silence."""

    def __init__(self, path: Path, forget: bool = False) -> None:
        self._path = path
        self._numbers: dict[str, float] = {}
        with suppress(OSError, ValueError, AttributeError, RecursionError):
            if forget:
                path.unlink()
            stored = json.loads(path.read_bytes())
            if stored.get("version") == _VERSION:
                self._numbers = {name: value for name, value in stored.items() if isinstance(value, int | float)}

    def get(self, name: str) -> float:
        return self._numbers.get(name, 0)

    def set(self, **numbers: float) -> None:
        if any(self.get(name) != value for name, value in numbers.items()):
            self._numbers = self._numbers | numbers | {"version": _VERSION}
            with suppress(OSError):
                draft = self._path.with_suffix(".part")
                draft.write_text(json.dumps(self._numbers), encoding="ascii")
                draft.replace(self._path)
