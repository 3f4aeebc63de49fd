"""From the camera's struct tm to Unix seconds."""

from contextlib import suppress
from datetime import UTC, datetime

from acquisition.nuvu.binding import Tm
from acquisition.vid_format import LAST_TIME

_DAY_S = 86_400


def stamp_time(when: Tm, fraction_s: float, about_time: float) -> float | None:
    """None for a stamp that is no time.

    How the SDK counts years and months is not known, nor whether it fills in the date at all. So of the possible
    readings this takes the one nearest to `about_time`, the computer's clock.
    """
    if not (0 <= when.hour < 24 and 0 <= when.min < 60 and 0 <= when.sec <= 60 and 0 <= fraction_s <= 1):
        return None
    of_day_s = 3600 * when.hour + 60 * when.min + when.sec + fraction_s
    midnights: list[float] = [round((about_time - of_day_s) / _DAY_S) * _DAY_S] if when.mday == 0 else []
    for month in (when.mon + 1, when.mon):
        with suppress(ValueError, OverflowError):
            year = when.year if when.year >= 1900 else when.year + 1900
            midnights.append(datetime(year, month, when.mday, tzinfo=UTC).timestamp())
    times = [midnight + of_day_s for midnight in midnights if _DAY_S < midnight < LAST_TIME - 2 * _DAY_S]
    return min(times, key=lambda time: abs(time - about_time), default=None)
