"""A table of times and places in the air, as a radar gives them. See docs/archives.md."""

import math
import re
from contextlib import suppress
from pathlib import Path
from time import strptime
from typing import NamedTuple

from daemon.errors import UserError, tell
from daemon.formats.text import TextLine, read_lines

MAX_ROWS = 100_000
LONGEST_PATH_S = 5
_USUAL_ERROR_KM, _USUAL_ERROR_S, _WHOLE_SECONDS_ERROR_S = 1.0, 0.05, 0.5
_SEPARATORS = "\t", ";", "|", ",", None
# As they are left when all but the letters is taken out.
_HEADINGS = {
    "id": "id|name|echo|echoid|meteor|event|number|no",
    "date": "date(utc?)?|day",
    "time": "(date)?time(stamp)?(utc?|s)?|utc?(time)?|unix(time|s)?",
    "latitude": "lat(itude)?(deg|degrees)?(n|north)?",
    "longitude": "(lon|long|longitude|lng)(deg|degrees)?(e|east)?",
    "west": "(lon|long|longitude|lng)(deg|degrees)?(w|west)",
    "height": "(height|ht|h|alt|altitude)(km|m)?",
    "error_km": "(place|position)?(error|err|sigma)km",
    "error_s": "(time)?(error|err|sigma)s",
    "speed": "(speed|velocity|vel|v)(kms)?",
}
_UNIX_TIMES = 1e8, 1e10


class AirPlace(NamedTuple):
    """Errors are one sigma. The height is above sea level."""

    time: float
    latitude_deg: float
    longitude_deg: float
    height_km: float
    error_km: float
    error_s: float


class Echo(NamedTuple):
    """One place, or several of a path in order of time."""

    id: str
    places: list[AirPlace]
    speed_km_s: float | None


def read_echoes(path: Path) -> list[Echo]:
    """In the table's order. Rows with the same id are one path."""
    lines = read_lines(path, "a CSV table")
    start, separator, columns = _header(path, lines)
    # A row without a digit holds units, or the header again.
    rows = [line for line in lines[start + 1 :] if line.text[0] != "#" and re.search(r"\d", line.text)]
    if not 0 < len(rows) <= MAX_ROWS:
        raise UserError(f"{path}: it has {len(rows):,} rows. Give 1 to {MAX_ROWS:,} at a time.")
    cells = [_cells(line, separator, columns) for line in rows]
    times = [_time(line, row) for line, row in zip(rows, cells, strict=True)]
    error_s = _USUAL_ERROR_S
    if all(time == round(time) for time in times) and not all(row.get("error_s") for row in cells):
        tell(f"{path}: its times are whole seconds, so each is taken to be {_WHOLE_SECONDS_ERROR_S} s in doubt.")
        error_s = _WHOLE_SECONDS_ERROR_S
    echoes: dict[str, Echo] = {}
    for number, (line, row, time) in enumerate(zip(rows, cells, times, strict=True), 1):
        name = row.get("id") or (f"row {number}" if "id" in columns else str(number))  # ids are often numbers too
        speed_km_s = _optional(line, row, "speed", 5, 100)
        places = echoes.setdefault(name, Echo(name, [], speed_km_s)).places
        if places and abs(time - places[0].time) > LONGEST_PATH_S:
            raise line.refusal(f"{name[:40]!r} is also the id of a row over {LONGEST_PATH_S} s away. Give each its own")
        places.append(_place(line, row, time, error_s))
    return [echo._replace(places=sorted(set(echo.places))) for echo in echoes.values()]


def _header(path: Path, lines: list[TextLine]) -> tuple[int, str | None, list[str]]:
    for index, line in enumerate(lines[:100]):
        for separator in _SEPARATORS:
            headings = line._replace(text=line.text.lstrip("# ")).cells(separator)
            columns = [_column(heading) for heading in headings]
            if {"time", "latitude", "height"} <= set(columns) and {"longitude", "west"} & set(columns):
                if twice := next((name for name in columns if name and columns.count(name) > 1), None):
                    raise line.refusal(f"two columns give the {twice}. Keep one")
                if re.search(r"[-+\u2212\u2013]\s*0*[1-9]", zoned := headings[columns.index("time")]):
                    raise line.refusal(f"{zoned[:40]!r} names a zone. Give UTC, or end each time as with -04:00")
                if unused := [
                    repr(each[:40]) for each, name in zip(headings, columns, strict=True) if each and not name
                ]:
                    tell(f"{path}: these columns are not used: {', '.join(unused[:20])}.")
                return index, separator, columns
    raise UserError(f"{path}: no row names the columns time, latitude, longitude and height_km. Add such a header.")


def _column(heading: str) -> str:
    letters = re.sub("[^a-z]", "", heading.lower())
    return next((name for name, pattern in _HEADINGS.items() if re.fullmatch(pattern, letters)), "")


def _cells(line: TextLine, separator: str | None, columns: list[str]) -> dict[str, str]:
    cells = line.cells(separator)
    if separator is None and len(cells) == len(columns) + 1 and "date" not in columns:
        at = columns.index("time")
        cells[at : at + 2] = [" ".join(cells[at : at + 2])]
    if any(cells[len(columns) :]):
        raise line.refusal("it has more cells than the header. Quote any that holds the separator")
    return {name: cell.strip("'\"") for name, cell in zip(columns, cells, strict=False)}


def _time(line: TextLine, row: dict[str, str]) -> float:
    cell = row.get("time", "")
    if re.fullmatch(r"\d{9,10}([.,]\d*)?", cell):
        return line.value(cell, "the time", *_UNIX_TIMES)
    if math.isnan(time := line.time(_year_first(f"{row.get('date', '')} {cell}".strip()))):
        raise line.refusal("it has no time. Give one, or delete the row")
    return time


def _year_first(text: str) -> str:
    """Dates with a month's name or with dots are never ambiguous. Those with slashes are."""
    if dated := re.match(r"(\d\d?)[ .-](\w+)[ .-](\d{4})\b", text):
        for layout in ("%b", "%B", "%m" * ("." in dated[0])):
            with suppress(ValueError):
                return f"{dated[3]}-{strptime(dated[2], layout).tm_mon}-{dated[1]}{text[dated.end() :]}"
    return text


def _number(line: TextLine, cell: str, name: str, low: float, high: float) -> float:
    with suppress(UserError):
        if not math.isnan(value := line.value(cell, name, low, high)):
            return value
    raise line.refusal(f"{name} is {cell[:40]!r}. Give a number from {low:g} to {high:g}, or delete the row")


def _place(line: TextLine, row: dict[str, str], time: float, error_s: float) -> AirPlace:
    east = _degrees(line, row.get("longitude") or row.get("west", ""), "longitude", 360, "EW", "west" in row)
    north = _degrees(line, row.get("latitude", ""), "latitude", 90, "NS", False)
    height = _number(line, re.sub(r"(?i)\s*k?m$", "", row.get("height", "")), "the height", 15, 300_000)
    height_km = height / 1000 if height > 1000 else height  # no meteor shines 1,000 km up, or 1,000 m
    if not 15 <= height_km <= 300:
        raise line.refusal(f"the height is {height:g}, and meteors shine from 15 to 300 km. Give it in km")
    error_km = _optional(line, row, "error_km", 0.001, 30) or _USUAL_ERROR_KM
    return AirPlace(
        time, north, math.remainder(east, 360), height_km, error_km, _optional(line, row, "error_s", 1e-4, 2) or error_s
    )


def _degrees(line: TextLine, cell: str, name: str, most: float, letters: str, is_turned: bool) -> float:
    """A letter in the cell overrules the heading."""
    parts = re.fullmatch(rf"([{letters}]?)\s*(.*?)[\s°]*([{letters}]?)", cell.upper(), re.S)
    assert parts
    letter = parts[1] + parts[3]
    degrees = _number(
        line,
        parts[2] if len(letter) < 2 and re.search(r"\d", cell) else cell,
        f"the {name}",
        0 if letter else -most,
        most,
    )
    return -degrees if (letter == letters[1] if letter else is_turned) else degrees


def _optional(line: TextLine, row: dict[str, str], name: str, low: float, high: float) -> float | None:
    value = line.value(row.get(name, ""), name, low, high)
    return None if math.isnan(value) else value
