"""Events as rows of two CSV tables: one of events, and one of their picks."""

from collections.abc import Iterator
from typing import Any

from daemon.base.wording import utc
from daemon.records.maps import Body

VERSION = 1

_ENDS = [f"{end}_{name}" for end in ("begin", "end") for name in ("x", "y", "ra", "dec", "az", "alt")]
_OF_SITE = ("latitude_deg", "longitude_deg", "height_m")
EVENT_COLUMNS = (
    *("id", "name", "camera", "kind", "reason", "detector", "begin_utc", "begin_time", "duration_s", "picks"),
    *("mle_db", "speed_px_per_frame", "peak_mag", "peak_snr", "saturated", "cut_by_edge", *_ENDS, *_OF_SITE),
    *("clock", "plate", "zero_point_mag", "limiting_mag", "calibration_note", "snippet", "version"),
)
PICK_COLUMNS = (
    *("id", "camera", "seq", "utc", "time", "x", "y", "ra", "dec", "az", "alt"),
    *(f"measured_{name}" for name in ("x", "y", "ra", "dec", "az", "alt")),
    *("along_error_px", "across_error_px", "along_error_deg", "across_error_deg"),
    *("sum", "snr", "mag", "mag_error", "saturated", "cut_by_edge", "version"),
)


def event_row(event: Body) -> list[str]:
    picks, calibration = event["picks"], event.get("calibration") or {}

    def known_values(name: str) -> list[float]:
        return [pick[name] for pick in picks if pick.get(name) is not None]

    fields = calibration | (event.get("site") or {}) | {"reason": None} | event
    fields |= {f"begin_{name}": value for name, value in picks[0].items()}
    fields |= {f"end_{name}": value for name, value in picks[-1].items()}
    fields |= {
        "begin_utc": _iso(picks[0]["time"]),
        "duration_s": picks[-1]["time"] - picks[0]["time"],
        "picks": len(picks),
        "peak_mag": min(known_values("mag"), default=None),
        "peak_snr": max(known_values("snr"), default=None),
        "saturated": any(known_values("saturated")),
        "cut_by_edge": any(known_values("cut_by_edge")),
        "calibration_note": calibration.get("warning") or calibration.get("reason"),
        "version": VERSION,
    }
    return [_cell(fields.get(name)) for name in EVENT_COLUMNS]


def pick_rows(event: Body) -> Iterator[list[str]]:
    for pick in event["picks"]:
        fields = pick | {"id": event["id"], "camera": event["camera"], "utc": _iso(pick["time"]), "version": VERSION}
        yield [_cell(fields.get(name)) for name in PICK_COLUMNS]


def _iso(time: float) -> str:
    return f"{utc(time):%Y-%m-%dT%H:%M:%S.%fZ}"


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.6f}".rstrip("0").rstrip(".")
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return str(value)
