"""Numbers and times as people read them."""

import re
from datetime import UTC, datetime, timedelta

UNKNOWN = "\N{EN DASH}"


def duration(seconds: float) -> str:
    for unit, size_s, from_s in (("days", 86_400, 172_800), ("h", 3600, 5400)):
        if seconds >= from_s:
            return f"{seconds / size_s:.1f} {unit}"
    return f"{seconds / 60:.0f} min" if seconds >= 120 else f"{seconds:.0f} s"


def number(value: float | None, digits: int = 0) -> str:
    return UNKNOWN if value is None else f"{value:,.{digits}f}"


def moment(unix_time: float | None, form: str = "%Y-%m-%d %H:%M:%S") -> str:
    return UNKNOWN if unix_time is None else utc(unix_time).strftime(form)


def sentence(text: str) -> str:
    """Capitalised, unless it starts with a path or another name that must keep its spelling."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].isalpha() else text


def utc(unix_time: float) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=unix_time)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def spreadsheet_text(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running a cell that begins as a formula does."""
    return f"'{text}" if re.match(r"\s*[=+@-]|[\t\r]", text) else text


def exact_moment(unix_time: float) -> str:
    return f"{utc(unix_time):%Y-%m-%d %H:%M:%S.%f}"[:-3] + " UTC"
