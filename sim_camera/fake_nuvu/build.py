"""Compiling the fake library."""

import hashlib
import os
import shlex
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from acquisition import CameraError

_SOURCES = Path(__file__).parent


def built_library(folder: Path, old_sdk: bool = False) -> Path:
    """Built in `folder` with the system's compiler, unless these sources have been already."""
    flags = ["-shared", "-fPIC", "-O1", "-Wall", "-Wl,-Bsymbolic", *(["-DOLD_SDK"] if old_sdk else [])]
    text = b"".join(path.read_bytes() for path in sorted(_SOURCES.glob("*.[ch]"))) + " ".join(flags).encode()
    library = folder / f"libnuvu-fake-{hashlib.sha256(text).hexdigest()[:12]}.so"
    with suppress(OSError):
        if library.with_suffix(".sha256").read_bytes() == _digest(library):  # a power cut may have damaged it
            return library
    folder.mkdir(parents=True, exist_ok=True)
    compiler = shlex.split(os.environ.get("CC") or "cc")
    with tempfile.TemporaryDirectory(dir=folder) as drafts:
        draft = Path(drafts, library.name)
        command = [*compiler, *flags, "-o", str(draft), *map(str, sorted(_SOURCES.glob("*.c"))), "-lm", "-ldl"]
        try:
            subprocess.run(command, check=True, capture_output=True, text=True, errors="replace")
        except (OSError, subprocess.CalledProcessError) as error:
            reason = (getattr(error, "stderr", "") or str(error)).strip().splitlines()[-1]
            raise CameraError(
                f'the fake libnuvu cannot be built ({reason}); install gcc, or set camera.driver = "simulated"'
            ) from error
        library.with_suffix(".sha256").write_bytes(_digest(draft))
        draft.replace(library)
    return library


def _digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).hexdigest().encode()
