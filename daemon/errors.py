"""Problems that the user can mend, and how they are told."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

REFUSED_STATUS = 1


class UserError(Exception):
    """Its text is one line: the file or setting, the cause, and what to do."""


def printable(text: str) -> str:
    """Escapes control characters, so that a file's name can neither break a line nor steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def tell(text: str) -> None:
    """Writes one line to standard error. A closed terminal must not stop a station."""
    with suppress(OSError):
        print(f"meteord: {printable(text)}", file=sys.stderr, flush=True)


def cause(error: BaseException) -> str:
    """The reason alone, without the number and the file name that an OSError prints."""
    return str(getattr(error, "strerror", None) or error).rstrip(".")


@contextmanager
def refusals_as_lines() -> Iterator[None]:
    """Turns a problem with the user's files or settings into one line and a non-zero exit."""
    try:
        yield
    except UserError as error:
        tell(str(error))
        sys.exit(REFUSED_STATUS)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        tell(f"{place}{cause(error)}. Check the path, its permissions and the free disk space.")
        sys.exit(REFUSED_STATUS)


def print_aside(line: str) -> None:
    """For a line that is not the command's result: `| head` or a closed terminal must not end the work."""
    with suppress(OSError):
        print(line, flush=True)
