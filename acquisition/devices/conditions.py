"""The site's word on roof and weather."""

import math
from collections.abc import Iterable
from typing import Literal

from acquisition.clock import SYSTEM_CLOCK, Clock

Verdict = Literal["yes", "no", "stale"]

_PADDING = " \t\"'\0\x1a\N{ZERO WIDTH NO-BREAK SPACE}\N{NO-BREAK SPACE}"


class ConditionsSignal:
    """Only a fresh yes is safe: an unknown word is a no. One thread may tell it and another ask."""

    def __init__(self, yes_words: Iterable[str], stale_s: float, clock: Clock = SYSTEM_CLOCK) -> None:
        self._yes_words = {word.strip(_PADDING).casefold() for word in yes_words}
        self._stale_s, self._clock = stale_s, clock
        self._latest = "", -math.inf

    @property
    def words(self) -> str:
        return self._latest[0]

    def hear(self, data: bytes, age_s: float = 0) -> None:
        """The last line counts. An empty text says nothing, as a file is empty for a moment while it is saved."""
        lines = [line.partition("#")[0].strip(_PADDING) for line in data.decode(errors="replace").splitlines()]
        if words := next(filter(None, reversed(lines)), None):
            self._latest = words[:200], self._clock.monotonic() - age_s

    def verdict(self) -> Verdict:
        words, heard_at = self._latest
        if self._clock.monotonic() - heard_at > self._stale_s:
            return "stale"
        return "yes" if words.casefold() in self._yes_words else "no"
