"""The time according to a serial GPS receiver."""

import logging
import math
import re
from datetime import UTC, date, datetime
from typing import NamedTuple

from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

from acquisition.clock import SYSTEM_CLOCK, Clock

STALE_S = 5.0
_SENTENCE = re.compile(rb"\$[A-OQ-Z][A-Z](?:RMC|ZDA|GGA),[ -#%-)+-~]{1,100}\*[0-9A-Fa-f]{2}")  # P is proprietary

logging.getLogger("pynmeagps").addHandler(logging.NullHandler())


class Fix(NamedTuple):
    time: float
    valid: bool  # without a fix, a receiver's date is often garbage


class NmeaDecoder:
    """Finds the times in a receiver's lines, also where sentences are cut short or run together."""

    def __init__(self) -> None:
        self._has_fix = False

    def times(self, line: bytes) -> list[Fix]:
        fixes = []
        for sentence in _SENTENCE.findall(line):
            try:
                fixes += self._decode(sentence)
            except (
                NMEAMessageError,
                NMEAParseError,
                NMEATypeError,
                AttributeError,
                TypeError,
                ValueError,
                OverflowError,
            ):
                continue
        return fixes

    def _decode(self, sentence: bytes) -> list[Fix]:
        message = NMEAReader.parse(sentence)
        if message.msgID == "GGA":
            self._has_fix = message.quality not in ("", 0)
            return []
        if message.msgID == "RMC":
            self._has_fix = message.status == "A"
            day = message.date
        else:
            day = date(message.year, message.month, message.day)  # ZDA does not say whether it can be trusted
        return [Fix(datetime.combine(day, message.time, UTC).timestamp(), self._has_fix)]


class GpsReceiver:
    """One thread may tell it and another ask. A sentence follows its second by up to a second."""

    def __init__(self, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self._decoder = NmeaDecoder()
        self._latest = 0.0, -math.inf

    def hear(self, line: bytes, age_s: float = 0) -> None:
        for fix in self._decoder.times(line):
            if fix.valid and fix.time != self._latest[0]:  # the first sentence of a second is the least late
                self._latest = fix.time, self._clock.monotonic() - age_s

    def time(self) -> float | None:
        """The present, or None without a fresh fix."""
        time, heard_at = self._latest
        age_s = self._clock.monotonic() - heard_at
        return time + age_s if age_s < STALE_S else None
