"""Nights: each runs from one local noon to the next, and is named for its evening."""

import math
import time
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

from daemon.records import StationSite
from daemon.storage.history import SLOT_S

DAY_S = 86_400
EPOCH = date(1970, 1, 1)
J2000_TIME = 946_728_000
SUNRISE_DEG = -0.8
FIRST_NIGHT = EPOCH - timedelta(days=1)  # which holds the times of undated recordings, since those count from zero


def is_undated(when: float | date) -> bool:
    """Of a time, or of a night."""
    return when <= EPOCH if isinstance(when, date) else when < DAY_S


@dataclass(frozen=True)
class Calendar:
    """`noon_s` is the site's mean noon, in seconds after midnight UTC. With no site it is the computer's noon."""

    noon_s: int
    site: StationSite | None

    @classmethod
    def at(cls, site: StationSite | None) -> Self:
        west_s = -240 * site.longitude_deg if site else time.timezone
        return cls(DAY_S // 2 + round(west_s / SLOT_S) * SLOT_S, site)

    def night_of(self, unix_time: float) -> date:
        return EPOCH + timedelta(days=(unix_time - self.noon_s) // DAY_S)

    def span(self, night: date) -> tuple[int, int]:
        begin_time = (night - EPOCH).days * DAY_S + self.noon_s
        return begin_time, begin_time + DAY_S

    def dawn(self, night: date) -> int:
        """Sunrise, to ten minutes. Where there is none, or no site, the noon that ends the night."""
        begin_time, end_time = self.span(night)
        slots = range(begin_time + DAY_S // 2, end_time, SLOT_S)
        rises = (slot + SLOT_S for slot in slots if self.is_dark(slot) and not self.is_dark(slot + SLOT_S))
        return next(rises, end_time)

    def is_dark(self, unix_time: float, below_deg: float = SUNRISE_DEG) -> bool | None:
        """Whether the Sun is down, from its mean orbit, which is good to a minute. None with no site."""
        if not self.site:
            return None
        days = (unix_time - J2000_TIME) / DAY_S
        anomaly = math.radians(357.529 + 0.98560028 * days)
        longitude = math.radians(280.459 + 0.98564736 * days + 1.915 * math.sin(anomaly))
        obliquity, latitude = math.radians(23.439), math.radians(self.site.latitude_deg)
        sidereal = math.radians(280.46062 + 360.98564737 * days + self.site.longitude_deg)
        x, y, z = (
            math.cos(longitude),
            math.sin(longitude) * math.cos(obliquity),
            math.sin(longitude) * math.sin(obliquity),
        )
        up = math.cos(latitude) * (x * math.cos(sidereal) + y * math.sin(sidereal)) + math.sin(latitude) * z
        return up < math.sin(math.radians(below_deg))
