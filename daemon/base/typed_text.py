"""Times and numbers as people type them."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime

from daemon.errors import UserError


def typed_time(option: str, text: str) -> float:
    """Unix seconds of a date, or a date and time, in UTC unless it names a zone."""
    try:
        when = datetime.fromisoformat(text.strip().upper().removesuffix("UTC").strip())
    except ValueError:
        raise UserError(f"{option} {text}: this is no time. Write it as 2026-10-07 or 2026-10-07T01:00:00.") from None
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()


def typed_moment(option: str, text: str, night_begins: Callable[[], float]) -> float:
    """Also takes Unix seconds, and a time of day, which is sought in the 24 hours from the night's beginning."""
    if re.fullmatch(r"[0-9]{9,11}(\.[0-9]*)?", text := text.strip()):
        return float(text)
    if of_day := re.fullmatch(r"([0-9]{1,2})[:.h]([0-9]{2}(?![0-9]).*)", text):
        with suppress(UserError):
            seconds = typed_time(option, f"1970-01-01T{of_day[1]:0>2}:{of_day[2]}")
            return (begin := night_begins()) + (seconds - begin) % 86_400
    if not re.match(r"[0-9]{4}-?[0-9]{2}-?[0-9]{2}.[0-9]", text):
        raise UserError(f"{option} {text[:40]}: this is no moment. Write it as 23:41, or as 2026-10-07T23:41:05.")
    return typed_time(option, text)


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
