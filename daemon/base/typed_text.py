"""Text as people type it and as their editors save it."""

import codecs
import math
import re
from datetime import UTC, datetime
from pathlib import Path

from daemon.errors import UserError, cause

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


def typed_time(option: str, text: str) -> float:
    """Unix seconds of a date, or a date and time, in UTC unless it names a zone."""
    try:
        when = datetime.fromisoformat(text.strip().upper().removesuffix("UTC").strip())
    except ValueError:
        raise UserError(f"{option} {text}: this is no time. Write it as 2026-10-07 or 2026-10-07T01:00:00.") from None
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()


def require_within(option: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise UserError(f"{option} {str(value)[:30]}: give a number from {least:,} to {most:,}.")


def checked_duration(seconds: float | None) -> float | None:
    if seconds is not None and not 0 < seconds < math.inf:
        raise UserError(f"--duration {seconds:g}: give a number of seconds above 0.")
    return seconds
