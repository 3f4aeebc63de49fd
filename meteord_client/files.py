"""Small files: text as editors save it, and writing so that no reader sees half."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from meteord_client.errors import UserError, cause

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def first_bytes(path: Path, what: str, count: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise UserError(f"{path}: cannot read this {what} ({cause(error)}). Check the path.") from error


def decoded(data: bytes) -> str:
    """With plain line ends. Letters of an unknown code page become the replacement character."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:  # UTF-16 with no mark; our files begin with an ASCII character
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = re.sub(r"\r*\n|\r", "\n", data.decode(encoding, errors="replace"))
    return text.rstrip("\0").removesuffix("\x1a").lstrip("\ufeff")


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A file to write, which then takes the place of `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield draft
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_whole(path: Path, content: bytes) -> None:
    """Whole after a power cut too. An error names `path`, and not the draft."""
    try:
        with drafted(path) as draft:
            draft.write_bytes(content)
            sync_to_disk(draft)
    except OSError as error:
        error.filename = str(path)
        raise


def sync_to_disk(path: Path) -> None:
    """Waits until a file, or a folder's list of names, would survive a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
