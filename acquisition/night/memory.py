"""The little that the night must remember through a restart."""

from contextlib import suppress
from pathlib import Path

from acquisition.notes import read_note, write_note

_VERSION = 1


class SavedNumbers:
    """Named numbers in a file. A full disk or a spoilt file must not stop the night, so both pass in silence."""

    def __init__(self, path: Path, forget: bool = False) -> None:
        self._path = path
        if forget:
            with suppress(OSError):
                path.unlink()
        stored = read_note(path, _VERSION)
        self._numbers = {name: value for name, value in stored.items() if isinstance(value, int | float)}

    def get(self, name: str) -> float:
        return self._numbers.get(name, 0)

    def set(self, **numbers: float) -> None:
        if any(self.get(name) != value for name, value in numbers.items()):
            self._numbers = self._numbers | numbers
            with suppress(OSError):
                write_note(self._path, _VERSION, **self._numbers)
