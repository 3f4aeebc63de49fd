"""TOML as people's editors save it."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from daemon.errors import UserError, cause

MAX_BYTES = 1 << 20
UNDECODED = "\N{REPLACEMENT CHARACTER}"

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UserError(f"{path}: cannot read this configuration ({cause(error)}). Check the path.") from error
    if data.startswith(b"ViD"):
        raise UserError(f"{path}: this is a recording, not a configuration. Use `meteord run --replay` or `process`.")
    if len(data) > MAX_BYTES:
        raise UserError(f"{path}: at over 1 MB, this is too large for a configuration. Give a TOML file.")
    try:
        text = _decoded(data)
        if not text.strip():
            raise UserError(f"{path}: the configuration is empty. Write settings into it, or leave it out.")
        tables = tomllib.loads(text)
    except RecursionError as error:
        raise UserError(f"{path}: this is not TOML text. Save the configuration as UTF-8.") from error
    except ValueError as error:
        raise UserError(
            f"{path}: this is not valid TOML: {error}. Write `key = value`, with plain spaces and straight quotes."
        ) from error
    # In a comment such a byte does no harm. In a path, a guess at its code page would name another folder.
    if UNDECODED in repr(tables):
        lines = (f"line {n}" for n, line in enumerate(text.split("\n"), 1) if UNDECODED in repr(_alone(line)))
        raise UserError(f"{path}: {next(lines, 'a value')} has letters of an unknown code page. Save it as UTF-8.")
    return tables


def _alone(line: str) -> object:
    """The line without its comment, where it can be read alone."""
    try:
        return tomllib.loads(line)
    except ValueError:
        return line


def _decoded(data: bytes) -> str:
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:  # UTF-16 with no mark; TOML begins with an ASCII character
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding or "utf-8", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
