"""TOML as people's editors save it."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from daemon.errors import UserError
from meteord_client.files import decoded, first_bytes
from meteord_client.messages import JsonMap

MAX_BYTES = 1 << 20
MAX_LINE_LETTERS = 4096  # tomllib's time grows with the square of a dotted key's length
MAX_BAD_LINES = 20
UNDECODED = "\N{REPLACEMENT CHARACTER}"


# The first pattern that a refused line matches gives the advice.
ADVICE = (
    ("[\u2018\u2019\u201c\u201d\u201e]", 'Use straight quotes: "text".'),
    ("[\xa0\u202f\u200b\ufeff]", "The line holds a no-break space or an invisible mark; type it again."),
    ("[\u2212\u2013]", "Use a plain hyphen as the minus sign."),
    (r"=\s*[-+]?\d+,\d", "Write numbers with a decimal point, and no commas."),
    (r"=\s*[-+]?[\d.]+\s*[^\d\s.#]", "Write the number alone, without a degree sign or a unit."),
    (f"^[^#]*{UNDECODED}", "It has letters of an unknown code page. Save it as UTF-8."),
    (r"(?i)=\s*(true|false|yes|no|on|off)\b", "Write true or false, in small letters."),
    (r'=\s*".*\\', "Put text that holds a backslash in single quotes."),
    (r"=\s*[A-Za-z/~.]", 'Put text in quotes: key = "text".'),
    ("", "Write `key = value` or `[table]`, each once, and begin a comment with #."),
)


@dataclass
class Document:
    """The tables of the lines that could be read, and a problem for each line that could not."""

    tables: JsonMap
    problems: list[str]
    lines: list[str]

    def line_of(self, key: Sequence[object]) -> int | None:
        """The number of the line that sets a key, or else the nearest table around it."""
        return next(filter(None, (self._numbers.get(tuple(key[:n])) for n in range(len(key), 0, -1))), None)

    def line_for_camera(self, name: str, key: Sequence[object]) -> int | None:
        """In the camera's own tables if the key is there, else in the shared ones."""
        places = [(*table, *key[:n]) for n in range(len(key), 0, -1) for table in (("cameras", name), ())]
        return next(filter(None, map(self._numbers.get, places)), None)

    @cached_property
    def _numbers(self) -> dict[tuple[object, ...], int]:
        numbers: dict[tuple[object, ...], int] = {}
        table: tuple[str, ...] = ()
        for number, line in enumerate(self.lines, 1):
            if header := re.match(r"\s*\[+([^\[\]]+)\]", line):
                key = table = _parts(header[1])
            elif assignment := re.match(r"([^#=]+)=", line):
                key = table + _parts(assignment[1])
            else:
                continue
            for length in range(1, min(len(key), 8) + 1):
                numbers.setdefault(key[:length], number)
        return numbers


def read_document(path: Path) -> Document:
    """Raises UserError only for a file that is no configuration at all."""
    lines = read_config_text(path).split("\n")
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_LINE_LETTERS:
            raise UserError(f"{path}: line {number} is over {MAX_LINE_LETTERS} letters long. Give a TOML file.")
    problems = []
    while True:
        try:
            tables = tomllib.loads("\n".join(lines))
            # In a comment such a byte does no harm. In a path, a guess at its code page would name another folder.
            has_undecoded = UNDECODED in repr(tables)
            break
        except RecursionError as error:
            raise UserError(f"{path}: tables or lists are nested too deeply. Give a TOML file of settings.") from error
        except ValueError as error:
            reason, number = _located(error, lines)
            line, lines[number - 1] = lines[number - 1], ""
            advice = next(advice for pattern, advice in ADVICE if re.search(pattern, line.partition(" #")[0]))
            problems.append(f"line {number} is not valid TOML ({reason}). {advice}")
            # Without a table's header, or the rest of a list, the lines that follow would be blamed in vain.
            if len(problems) == MAX_BAD_LINES or "[" in line or "=" not in line or "at end of document" in str(error):
                return Document({}, problems, lines)
    if has_undecoded:
        places = [f"line {n}" for n, line in enumerate(lines, 1) if UNDECODED in line and UNDECODED in _alone(line)]
        problems += [f"{at} has letters of an unknown code page. Save it as UTF-8." for at in places or ["a value"]]
    return Document(tables, problems, lines)


def read_config_text(path: Path) -> str:
    data = first_bytes(path, "configuration", MAX_BYTES + 1)
    if data.startswith(b"ViD"):
        raise UserError(f"{path}: this is a recording, not a configuration. Use `meteord run --replay` or `process`.")
    if len(data) > MAX_BYTES:
        raise UserError(f"{path}: at over 1 MB, this is too large for a configuration. Give a TOML file.")
    text = decoded(data)
    if all(line.strip()[:1] in ("", "#") for line in text.split("\n")):
        raise UserError(f"{path}: the configuration is empty. Write settings into it, or leave it out.")
    return text


def _located(error: ValueError, lines: list[str]) -> tuple[str, int]:
    reason, _, place = str(error).rpartition(" (at ")
    if number := re.match(r"line (\d+)", place):
        return reason.lower(), int(number[1])
    return (reason or str(error)).lower(), max((n for n, line in enumerate(lines, 1) if line.strip()), default=1)


def _parts(dotted: str) -> tuple[str, ...]:
    return tuple(part.strip(" \t\"'") for part in dotted.split("."))


def _alone(line: str) -> str:
    """The line without its comment, where it can be read alone."""
    try:
        return repr(tomllib.loads(line))
    except ValueError:
        return line
