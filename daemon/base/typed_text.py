"""Times and numbers as people type them."""

import math
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

from daemon.errors import UserError

_MOST_LETTERS, _FURTHEST_ZONE_H = 80, 14
# Not `fromisoformat`, which takes 23.41 for 0.41 s past 23:00, and the span 23:41-23:45 for a time with a zone.
_MOMENT = re.compile(
    r"""(?: (?P<year>\d{4}) [-/.]? (?P<month>\d\d) [-/.]? (?P<day>\d\d) (?:[T_-] | ,?\ )? )?
    (?P<hour>\d\d | \d(?!\d))
    (?: (?P<mark>[:.H]?) (?P<minute>\d\d)
        (?: (?:(?P=mark)|M) (?P<second>\d\d) (?:[.,](?P<part>\d+))? S? )? )?
    \ ? (?: (?P<half>[AP]) \.?M\.? )?
    \ ? (?: Z | UTC? | GMT )?
    \ ? (?: (?P<sign>[-+]) (?P<zone_h>\d\d?) (?: :?(?P<zone_min>00|30|45) )? )?""",
    re.VERBOSE | re.ASCII,
)


def typed_time(option: str, text: str) -> float:
    """Unix seconds of a date, or a date and time, in UTC unless it names a zone."""
    try:
        when = datetime.fromisoformat(text.strip().upper().removesuffix("UTC").strip())
    except ValueError:
        raise UserError(f"{option} {text}: this is no time. Write it as 2026-10-07 or 2026-10-07T01:00:00.") from None
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()


def typed_moment(option: str, text: str, night_begins: Callable[[], float]) -> float:
    """Also takes Unix seconds, and a time of day, which is sought in the 24 hours from the night's beginning."""
    plain = " ".join(unicodedata.normalize("NFKC", text[:_MOST_LETTERS]).replace("\u2212", "-").upper().split())
    if re.fullmatch(r"[0-9]{9,11}(\.[0-9]*)?", plain):
        return float(plain)
    if parts := _MOMENT.fullmatch(plain):
        with suppress(ValueError):
            seconds = _seconds_of(parts)
            return seconds if parts["year"] else (begin := night_begins()) + (seconds - begin) % 86_400
    advice = "Write it as 23:41, 23:41:05+01:00 or 2026-10-07T23:41:05."
    raise UserError(f"{option} {text.strip()[:40]}: this is no moment. {advice}")


def _seconds_of(parts: re.Match[str]) -> float:
    """Without a date, on the first day of 1970. Raises ValueError."""
    year, month, day = (int(parts[name] or first) for name, first in (("year", 1970), ("month", 1), ("day", 1)))
    hour, minute, second, zone_h, zone_min = (
        int(parts[name] or 0) for name in ("hour", "minute", "second", "zone_h", "zone_min")
    )
    if zone_h > _FURTHEST_ZONE_H or (not 1 <= hour <= 12 if parts["half"] else parts["minute"] is None):
        raise ValueError
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "P")
    zone = timezone(timedelta(hours=zone_h, minutes=zone_min) * (-1 if parts["sign"] == "-" else 1))
    return datetime(year, month, day, hour, minute, second, tzinfo=zone).timestamp() + float(f"0.{parts['part'] or 0}")


def typed_span(since: str | None, until: str | None) -> tuple[float, float]:
    begin = -math.inf if since is None else typed_time("--since", since)
    end = math.inf if until is None else typed_time("--until", until)
    if begin >= end:
        raise UserError(f"--since {since} is not before --until {until}. Swap them; a date alone means its start.")
    return begin, end


def require_within(option: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise UserError(f"{option} {str(value)[:30]}: give a number from {least:,} to {most:,}.")


def checked_duration(seconds: float | None) -> float | None:
    if seconds is not None and not 0 < seconds < math.inf:
        raise UserError(f"--duration {seconds:g}: give a number of seconds above 0.")
    return seconds
