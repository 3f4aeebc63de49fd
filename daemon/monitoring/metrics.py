"""The stations' conditions in Prometheus's format, names and base units."""

import re
from collections.abc import Iterable, Iterator

from prometheus_client import generate_latest
from prometheus_client.core import Metric

from daemon.records import Condition, Health
from daemon.storage.snapshots import PROCESSES

_UNITS = {
    "_s": ("_seconds", 1),
    "_ms": ("_seconds", 1e-3),
    "_gb": ("_bytes", 1e9),
    "_mb": ("_bytes", 1e6),
    "_time": ("_timestamp_seconds", 1),
    "_share": ("_ratio", 1),
    "_deg": ("_degrees", 1),
    "_mag": ("_magnitude", 1),
    "_px": ("_pixels", 1),
    "_c": ("_celsius", 1),
}
_LABEL_OF_KEYS = {"stage_ms": "stage", "state_seconds": "state", "flaws": "flaw"}
_ENUMERATIONS = ("state", "clock")
_NO_METRICS = {"version", "pid", "time", "last_event", "last_frame", "stamp_status"}


class _Families:
    def __init__(self) -> None:
        self._by_name: dict[str, Metric] = {}

    def add(self, name: str, meaning: str, labels: dict[str, str], value: float, kind: str = "gauge") -> None:
        family = self._by_name.setdefault(name, Metric(f"meteord_{name}", meaning, kind))
        family.add_sample(family.name + ("_total" if kind == "counter" else ""), labels, float(value))

    def collect(self) -> Iterator[Metric]:
        yield from self._by_name.values()


def exposition(conditions: Iterable[Condition]) -> bytes:
    """A process that is not fresh gives no readings, so that no graph draws an old value as the present one."""
    families = _Families()
    for condition in conditions:
        station = {"station": condition.station or "", "camera": condition.camera or ""}
        for status in ("ok", "warning", "critical", "stopped", "unknown"):
            is_so = condition.status == status
            families.add("status", "1 for the station's present status.", station | {"status": status}, is_so)
        for name, is_critical in {alarm.name: alarm.critical for alarm in condition.alarms}.items():
            alarm = {"alarm": name, "severity": "critical" if is_critical else "warning"}
            families.add("alarm", "1 while this alarm holds.", station | alarm, 1)
        for name in PROCESSES:
            labels, process = station | {"process": name}, condition.processes.get(name)
            families.add("up", "1 if the process lives and reports.", labels, bool(process and process.is_fresh))
            if process:
                families.add("health_age_seconds", "Time since the process last reported.", labels, process.age_s)
                if process.is_fresh:
                    _add_readings(families, labels, process.health)
    return generate_latest(families)


def _add_readings(families: _Families, labels: dict[str, str], health: Health) -> None:
    window = {f"window_{edge}": time for edge, time in health.next_window or ()}
    for reading, value in (health.to_map() | {"next_window": None} | window).items():
        if reading in _NO_METRICS or not re.fullmatch("[a-z][a-z0-9_]*", reading):
            continue
        if reading in _ENUMERATIONS and isinstance(value, str):
            families.add(reading, f"1 for the present {reading}.", labels | {reading: value}, 1)
        suffix = reading[reading.rfind("_") :]
        unit, scale = _UNITS.get(suffix, (suffix, 1))
        name = reading.removesuffix(suffix) + unit
        counts = Health.model_fields[reading].description if reading in Health.model_fields else None
        meaning = counts or f"The health reading {reading}."
        for key, number in value.items() if isinstance(value, dict) else [(None, value)]:
            if isinstance(number, int | float):
                keyed = labels if key is None else labels | {_LABEL_OF_KEYS.get(reading, "cause"): key}
                families.add(name, meaning, keyed, scale * number, "counter" if counts else "gauge")
