"""A disk's fault may pass, so nothing is given up at the first."""

from collections.abc import Callable
from typing import TypeVar

TRIES = 3
_Result = TypeVar("_Result")


def retried(operation: Callable[[], _Result]) -> _Result:
    """It tries again at once, and never waits. Raises the last OSError."""
    for _ in range(TRIES - 1):
        try:
            return operation()
        except FileNotFoundError:
            raise
        except OSError:
            continue
    return operation()
