"""The readings that an operator looks at first, and how any reading is written out."""

from typing import NamedTuple

from daemon.base.wording import UNKNOWN, moment, number
from daemon.records import Health, ObservingWindow


class Headline(NamedTuple):
    """A reading by cause is summed. `is_rate` shows a counter's rise in a second."""

    label: str
    process: str
    name: str
    unit: str = ""
    digits: int = 0
    scale: float = 1
    is_rate: bool = False

    def value(self, health: Health) -> float | None:
        value = getattr(health, self.name) if self.name in health.model_fields_set else None
        value = sum(value.values()) if isinstance(value, dict) else value
        return self.scale * value if isinstance(value, int | float) else None


HEADLINES = (
    Headline("Frame rate", "acquisition", "frames_received", "/s", 1, is_rate=True),
    Headline("Frames lost", "acquisition", "frames_lost"),
    Headline("Not recorded", "acquisition", "frames_not_recorded"),
    Headline("Search lag", "detection", "lag_s", "s", 2),
    Headline("Sky searched", "detection", "area_searched_share", "%", 1, 100),
    Headline("Events this run", "detection", "events"),
    Headline("Limiting magnitude", "detection", "limiting_mag", "mag", 1),
    Headline("Faintest meteor", "detection", "faintest_meteor_mag", "mag", 1),
    Headline("Threshold", "detection", "threshold_sigma", "sigma", 2),
    Headline("Plate error", "detection", "plate_rms_deg", "arcsec", 1, 3600),
    Headline("Noise", "detection", "noise_counts", "counts", 1),
    Headline("Sensor", "acquisition", "sensor_temperature_c", "°C", 1),
    Headline("Free disk", "acquisition", "free_disk_gb", "GB", 1),
)
_NO_READINGS = {"version", "process", "camera", "problems", "alarms", "last_frame"}
_STATES = {
    "wait": "waiting",
    "cool": "cooling",
    "dark": "taking a dark",
    "observe": "observing",
    "pause": "paused",
    "safe": "made safe",
}


def state_in_words(state: str | None) -> str:
    return _STATES.get(state or "", state or "not running")


def activity_in_words(health: Health) -> str:
    """Of acquisition, or of a process that is starting: what it does, why, and until when."""
    doing = "starting" if health.status == "starting" else state_in_words(health.state)
    reason = f" ({health.state_reason})" if health.state_reason else ""
    if not health.waits_for:
        return doing + reason
    until = f", until {moment(health.waits_until_time, '%Y-%m-%d %H:%M')} UTC" if health.waits_until_time else ""
    waiting = f"waiting for {health.waits_for}{until}"
    return waiting + reason if doing == "waiting" else f"{doing}{reason}, and {waiting}"


def window_in_words(window: ObservingWindow) -> str:
    return f"{moment(window.begin_time, '%Y-%m-%d %H:%M')} to {moment(window.end_time, '%H:%M')} UTC"


def written_out(health: Health) -> dict[str, str]:
    return {name: _text(name, value) for name, value in sorted(health.to_map().items()) if name not in _NO_READINGS}


def _text(name: str, value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_text(key, item)}" for key, item in value.items()) or UNKNOWN
    if isinstance(value, float):
        return moment(value) if name.endswith("time") else f"{value:.5g}"
    return number(value) if value is None or (type(value) is int and name != "pid") else str(value)
