"""Text files as editors and spreadsheets save them, and as we write them."""

import csv
import math
import os
import re
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from acquisition import Site
from daemon.errors import UserError
from meteord_client.files import decoded, drafted, first_bytes

MAX_BYTES = 32_000_000  # a night's FTPdetectinfo has well under one

_LOOKALIKES = str.maketrans("\u2212\u2013\u2018\u2019\u201c\u201d", "--''\"\"", "\ufeff\u200b\x1a")
_MISSING = {"", "nan", "+nan", "-nan", ".nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_TIME = re.compile(
    r"(\d{4})[-/.]?(\d\d?)[-/.]?(\d\d?)[T _]+(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?) *(?:Z|UTC|([+-])(\d\d):?(\d\d))?", re.I
)


class TextLine(NamedTuple):
    path: Path
    number: int
    text: str

    def refusal(self, reason: str) -> UserError:
        return UserError(f"{self.path}: line {self.number}: {reason}.")

    def value(self, cell: str, name: str, low: float = -math.inf, high: float = math.inf) -> float:
        """The number in a cell, or NaN where the cell says that there is none."""
        cell = cell.strip(" '\"")
        if cell.lower() in _MISSING or re.fullmatch(r"[+-]?0+nan", cell):
            return math.nan
        try:
            value = float(cell.replace(",", "."))
        except ValueError:
            raise self.refusal(f"{name} is {cell[:40]!r}, which is no number. Mend it, or write nan") from None
        if not low <= value <= high:
            raise self.refusal(f"{name} is {cell[:40]}, outside {low:g} to {high:g}. Mend it, or write nan")
        return value

    def time(self, cell: str) -> float:
        """Unix seconds of a date that starts with its year, or NaN. Other orders of day and month are ambiguous."""
        cell = cell.strip(" '\"")
        if cell.lower() in _MISSING:
            return math.nan
        if match := _TIME.fullmatch(cell):
            year, month, day, hour, minute = map(int, match.groups()[:5])
            zone = timedelta(hours=int(match[8] or 0), minutes=int(match[9] or 0)) * (-1 if match[7] == "-" else 1)
            with suppress(ValueError, OverflowError):
                moment = datetime(year, month, day, hour, minute, tzinfo=UTC) - zone
                return moment.timestamp() + self.value(match[6], "the second", 0, 61)
        raise self.refusal(f"cannot read the time {cell[:40]!r}. Write it as 2022-07-29T06:48:55.085, in UTC")

    def cells(self, separator: str | None) -> list[str]:
        """None splits at white space."""
        if separator is None:
            return self.text.replace('"', " ").rstrip(" ,;").split()
        try:
            return [cell.strip() for cell in next(csv.reader([self.text], delimiter=separator, skipinitialspace=True))]
        except csv.Error as error:
            raise self.refusal(f"this is no row of a table ({error}). Mend or delete the line") from None


def read_lines(path: Path, kind: str = "an ev, ECSV or FTPdetectinfo file") -> list[TextLine]:
    """The lines that hold something."""
    if os.path.exists(path) and not path.is_file():  # noqa: PTH110, as Path.exists raises where permission is denied
        raise UserError(f"{path}: this is a folder or a device. Give a file.")
    data = first_bytes(path, "file", MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise UserError(f"{path}: at over {MAX_BYTES // 10**6} MB, this is too large for {kind}. Check the path.")
    text = decoded(data)  # numbers are the same in every code page, so an unknown one can spoil a name at worst
    if "\0" in text:
        raise UserError(f"{path}: this is not text. Give {kind}.")
    lines = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES).split("\n")
    return [TextLine(path, number, line.strip(" ")) for number, line in enumerate(lines, 1) if line.strip(' \t,;|"`')]


def site_at(line: TextLine, name: str, latitude: str, longitude: str, height_m: str) -> Site | None:
    place = (
        line.value(latitude, "the latitude", -90, 90),
        line.value(longitude, "the longitude", -360, 360),
        line.value(height_m, "the height in metres", -500, 50_000),
    )
    if any(map(math.isnan, place)):
        return None
    return Site(name, place[0], math.remainder(place[1], 360), place[2])


def one_line(text: str) -> str:
    """A user's text in the letters that every reader of these formats takes."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return " ".join(re.sub(r"[^\w.()/+-]", " ", letters).split())


@cache
def software() -> str:
    return f"meteord_{version('meteord')}"


def write_text(path: Path, text: str) -> Path:
    with drafted(path) as draft:
        draft.write_text(text, encoding="ascii", errors="replace")
    return path
