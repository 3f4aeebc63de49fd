"""Files that may be compressed."""

import bz2
import gzip
from collections.abc import Callable
from functools import partial
from io import BufferedIOBase
from pathlib import Path

_BZIP2, _GZIP = b"BZh", b"\x1f\x8b"


def packer_of(path: Path) -> Callable[[bytes], bytes] | None:
    """What the file was compressed with, going by its content."""
    with path.open("rb") as file:
        start = file.read(3)
    return bz2.compress if start == _BZIP2 else partial(gzip.compress, compresslevel=6) if start[:2] == _GZIP else None


def open_unpacked(path: Path) -> BufferedIOBase:
    """In a compressed file, seeking costs as much as reading up to there."""
    packer = packer_of(path)
    if packer is None:
        return path.open("rb")
    return bz2.BZ2File(path) if packer is bz2.compress else gzip.GzipFile(path)
