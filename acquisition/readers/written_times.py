"""Times and zones as file names, headers and users write them."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from acquisition.vid_format import LAST_TIME

# Abbreviations that mean one thing only. CST, IST and BST have several meanings, and WEST is a word.
_ZONE_HOURS = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT"), 0),
    **{"CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_HOURS, _MINUTES = r"(?:0\d|1[0-4])", r"[:_.-]?(?:00|30|45)"
_ZONE = (
    rf"[ _]?(?:UTC|GMT)[+-](?:{_HOURS}|\d)(?:{_MINUTES})?|[ _]?\+{_HOURS}(?:{_MINUTES})?"
    rf"|[ _]?-(?!00){_HOURS}{_MINUTES}"  # a bare -05 is more often a counter
    rf"|[ _-]?(?:{'|'.join(_ZONE_HOURS)})(?![a-z])"
)
DATE = re.compile(
    r"(?<!\d)(?P<year>(?:19|20)\d\d)[-_./]?(?P<month>\d\d)[-_./]?(?P<day>\d\d)(?:[-_T ]{0,3}|[ _](?:at|um)[ _])"
    r"(?P<hour>\d\d|\d(?=[.:h]))[-_.:h]?(?P<minute>\d\d)[-_.:m]?(?P<second>\d\d)"
    r"(?:(?:[._,-]?(?=\d{3}(?!\d))|[._,-](?=\d{6}(?!\d))|[.,])(?P<fraction>\d{1,9}))?(?!\d)s?"
    rf"(?:[\s_]?(?P<half>[AP]M)(?![a-z]))?(?:(?P<zone>{_ZONE})(?!\d))?",
    re.I,
)


def zone_named(text: str) -> tzinfo | None:
    """As Europe/Berlin, CEST or +02:00."""
    text = text.strip(" _")
    if (hours := _ZONE_HOURS.get(text.upper().removeprefix("-"))) is not None:
        return timezone(timedelta(hours=hours))
    if match := re.fullmatch(rf"(?:UTC|GMT)?([+-])({_HOURS}|\d)(?:[:_.-]?(00|30|45))?", text, re.I):
        return timezone(timedelta(hours=int(match[1] + match[2]), minutes=int(match[1] + (match[3] or "0"))))
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(text)
    return None


def moments_in(name: str) -> list[datetime]:
    """Each time that is written year first, as 20230421_212224_982 or 2023-04-21T21-22-24+0200. It may lack a zone."""
    moments = []
    for match in DATE.finditer(name):
        year, month, day, hour, minute, second = map(int, match.groups()[:6])
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"].upper() == "PM")
        microsecond = int((match["fraction"] or "").ljust(6, "0")[:6])
        zone = zone_named(match["zone"]) if match["zone"] else None
        with suppress(ValueError):
            moments.append(datetime(year, month, day, hour, minute, second, microsecond, zone))
    return moments


def unix_time(moment: datetime, zone: tzinfo | None = None) -> float | None:
    """A moment without a zone of its own is in `zone`, or else in UTC."""
    time = moment.replace(tzinfo=moment.tzinfo or zone or UTC).timestamp()
    return time if 0 < time < LAST_TIME else None


def time_in_text(text: object, zone: tzinfo | None = None) -> float | None:
    """A date with a time of day, year first."""
    text = str(text).strip()
    if re.search(r"\d[T ]\d", text):
        with suppress(ValueError, OverflowError):
            return unix_time(datetime.fromisoformat(text), zone)
    moments = moments_in(text) if DATE.fullmatch(text) else []
    return unix_time(moments[0], zone) if moments else None
