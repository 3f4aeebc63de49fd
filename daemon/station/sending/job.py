"""A sender's work, which is done again and again, and outlasts any fault."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from daemon.errors import described

Item = TypeVar("Item")


@dataclass
class Job:
    """`step` returns its trouble, if it has one. `failure` says what it means if `step` raises an error."""

    failure: str
    step: Callable[[], str | None]
    every_s: float
    after_s: float = 0  # it takes a last step this long after the station has stopped
    trouble: str | None = None

    def repeat(self, leaving: threading.Event) -> None:
        self.run()
        while not leaving.wait(self.every_s):
            self.run()
        if self.after_s:
            time.sleep(self.after_s)
            self.run()

    def run(self) -> None:
        try:
            self.trouble = self.step()
        except Exception as error:
            self.trouble = f"{self.failure} ({described(error)})"


class RetryPauses(NamedTuple):
    first_s: float
    longest_s: float


@dataclass
class Retries(Generic[Item]):
    """Works through what is waiting, and after a failure pauses for twice as long each time.

    What has failed goes to the back, so it blocks nothing. What is new is tried at once.
    """

    pauses: RetryPauses
    clock: Callable[[], float] = time.monotonic
    _failures: Counter[Item] = field(default_factory=Counter)
    _reasons: dict[Item, str] = field(default_factory=dict)
    _known: set[Item] = field(default_factory=set)
    _pause_s: float = 0
    _try_at: float = float("-inf")

    def work(self, waiting: Sequence[Item], attempt: Callable[[Item], None]) -> str | None:
        """Returns the reason of the latest failure among those that still wait."""
        is_due = self.clock() >= self._try_at or not self._known.issuperset(waiting)
        self._known = set(waiting)
        self._failures = Counter({item: self._failures[item] for item in waiting})
        self._reasons = {item: reason for item, reason in self._reasons.items() if item in self._known}
        for item in sorted(waiting, key=self._failures.__getitem__) if is_due else ():
            self._reasons.pop(item, None)
            try:
                attempt(item)
            except Exception as error:
                self._failures[item] += 1
                self._reasons[item] = described(error)
                self._pause_s = min(max(2 * self._pause_s, self.pauses.first_s), self.pauses.longest_s)
                self._try_at = self.clock() + self._pause_s
                break
            self._pause_s = 0
        return next(reversed(self._reasons.values()), None)
