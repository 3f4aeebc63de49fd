"""Events as rows of two CSV tables: one of events, and one of their picks."""

from collections.abc import Iterator

from daemon.base.wording import spreadsheet_text, utc
from daemon.records import Event, EventCalibration

VERSION = 1

_ENDS = [f"{end}_{name}" for end in ("begin", "end") for name in ("x", "y", "ra", "dec", "az", "alt")]
_OF_SITE = ("latitude_deg", "longitude_deg", "height_m")
EVENT_COLUMNS = (
    *("id", "name", "camera", "kind", "reason", "detector", "begin_utc", "begin_time", "duration_s", "picks"),
    *("mle_db", "speed_px_per_frame", "peak_mag", "peak_snr", "saturated", "cut_by_edge", *_ENDS, *_OF_SITE),
    *("clock", "plate", "zero_point_mag", "limiting_mag", "calibration_note", "snippet", "version", "shower"),
    *("meteor_probability", "revision", "release", "machine_kind", "note", "cued_by"),
)
PICK_COLUMNS = (
    *("id", "camera", "seq", "utc", "time", "x", "y", "ra", "dec", "az", "alt"),
    *(f"measured_{name}" for name in ("x", "y", "ra", "dec", "az", "alt")),
    *("along_error_px", "across_error_px", "along_error_deg", "across_error_deg"),
    *("sum", "snr", "mag", "mag_error", "saturated", "cut_by_edge", "version"),
)


def event_row(event: Event) -> list[str]:
    return [_cell(value) for value in event_values(event)]


def pick_rows(event: Event) -> Iterator[list[str]]:
    return ([_cell(value) for value in row] for row in pick_values(event))


def event_values(event: Event) -> list[object]:
    picks, calibration = event.picks, event.calibration or EventCalibration()
    fields = dict(calibration) | dict(event.site or ()) | dict(event)
    fields |= {f"{end}_{name}": value for end, at in (("begin", 0), ("end", -1)) for name, value in picks[at]}
    fields |= {
        "begin_utc": _iso(picks[0].time),
        "duration_s": picks[-1].time - picks[0].time,
        "picks": len(picks),
        "peak_mag": event.peak_mag,
        "peak_snr": max((pick.snr for pick in picks if pick.snr is not None), default=None),
        "saturated": any(pick.saturated for pick in picks),
        "cut_by_edge": any(pick.cut_by_edge for pick in picks),
        "calibration_note": calibration.warning or calibration.reason,
        "version": VERSION,
        "machine_kind": event.review.machine_kind if event.review else event.kind,
        "note": event.review and event.review.note,
    }
    return [fields.get(name) for name in EVENT_COLUMNS]


def pick_values(event: Event) -> Iterator[list[object]]:
    for pick in event.picks:
        fields = dict(pick) | {"id": event.id, "camera": event.camera, "utc": _iso(pick.time), "version": VERSION}
        yield [fields.get(name) for name in PICK_COLUMNS]


def _iso(time: float) -> str:
    return f"{utc(time):%Y-%m-%dT%H:%M:%S.%fZ}"


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.6f}".rstrip("0").rstrip(".")
    return spreadsheet_text(value) if isinstance(value, str) else str(value)
