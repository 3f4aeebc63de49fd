"""`meteord status`: how the stations are, in the manner of a Nagios plugin."""

from collections.abc import Sequence
from pathlib import Path

from daemon.base.maps import json_line, plain
from daemon.base.wording import UNKNOWN, duration, number
from daemon.errors import UserError, printable, refusal_text
from daemon.monitoring.condition import read_condition, unknown_condition
from daemon.monitoring.headlines import HEADLINES, state_in_words, window_in_words
from daemon.records import Condition
from daemon.storage.sources import folders_named, stations_in

# As Nagios names and numbers them, worst first.
_LEVELS = {"CRITICAL": 2, "UNKNOWN": 3, "WARNING": 1, "OK": 0}


def status_lines(sources: Sequence[Path], as_json: bool) -> tuple[list[str], int]:
    """With the exit status."""
    try:
        conditions = [read_condition(folder, name) for name, folder in stations_in(folders_named(sources)).items()]
        if not conditions:
            raise UserError("this is a hub's folder. Give a station's.")
    except (UserError, OSError) as error:
        conditions = [unknown_condition(refusal_text(error))]
    worst = min(conditions, key=lambda condition: list(_LEVELS).index(_level(condition)))
    if as_json:
        lines = [json_line(plain(condition)) for condition in conditions]
    else:
        name = worst.camera or worst.station
        headline = f"METEORD {_level(worst)} - {f'{name}: ' if name else ''}{worst.summary}"
        details = [line for each in conditions if each.processes or each is not worst for line in _details(each)]
        # Nagios takes whatever follows a bar for performance data.
        lines = [printable(line).replace("|", "/") for line in (headline, *details)]
    return lines, _LEVELS[_level(worst)]


def _level(condition: Condition) -> str:
    return "CRITICAL" if condition.status == "stopped" else condition.status.upper()


def _details(condition: Condition) -> list[str]:
    processes = condition.processes
    if not (processes or condition.alarms):
        return [f"{condition.station}: {condition.summary}"] if condition.station else []
    rows = [("Alarm", f"{alarm.text} ({alarm.name})") for alarm in condition.alarms]
    rows.append(("State", condition.activity or state_in_words(condition.state)))
    if condition.next_window:
        rows.append(("Window", window_in_words(condition.next_window)))
    for name, process in processes.items():
        rows.append((name.capitalize(), f"{process.health.status}, {duration(process.age_s)} ago"))
    for headline in HEADLINES:
        if headline.process in processes and (value := headline.value(processes[headline.process].health)) is not None:
            text = number(value) if headline.is_rate else f"{number(value, headline.digits)} {headline.unit}"
            rows.append(("Frames" if headline.is_rate else headline.label, text.strip()))
    return ["", f"Camera {condition.camera or UNKNOWN}, in {condition.station}", *(f"  {a:20}{b}" for a, b in rows)]
