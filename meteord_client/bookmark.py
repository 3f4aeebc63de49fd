"""A subscriber's place in a station's catalogue, kept in a file across its restarts."""

import json
from pathlib import Path
from typing import NamedTuple

from meteord_client.errors import UserError, cause
from meteord_client.files import write_whole

VERSION = 1
MAX_NUMBER = 10**18 - 1


class Bookmark(NamedTuple):
    """The last event that was handed over. The id tells this catalogue from one that has replaced it."""

    number: int
    id: str | None = None


def is_number(value: object) -> bool:
    return type(value) is int and 0 <= value <= MAX_NUMBER


def read_bookmark(path: Path) -> Bookmark | None:
    try:
        with path.open("rb") as file:
            saved = json.loads(file.read(1024))
        if saved["version"] == VERSION and is_number(saved["number"]):
            return Bookmark(saved["number"], saved["id"])
    except FileNotFoundError:
        return None
    except OSError as error:
        raise UserError(f"{path}: cannot read this bookmark ({cause(error)}). Check the path.") from error
    except (ValueError, LookupError, TypeError, RecursionError):
        pass
    raise UserError(f"{path}: this file is no bookmark of version {VERSION}. Name another, or remove it.")


def write_bookmark(path: Path, place: Bookmark) -> None:
    try:
        write_whole(path, json.dumps({"version": VERSION, **place._asdict()}).encode())
    except OSError as error:
        raise UserError(f"{path}: cannot write this bookmark ({cause(error)}). Check its folder.") from error
