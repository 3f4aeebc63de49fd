"""meteord status"""

from pathlib import Path
from typing import Annotated

import typer

from daemon.errors import UserError, cause, printable
from daemon.formats.lines import json_line
from daemon.records.maps import Body, plain

# As Nagios names and numbers them, worst first.
LEVELS = {"CRITICAL": 2, "UNKNOWN": 3, "WARNING": 1, "OK": 0}


def status(
    sources: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[SOURCE]...", help="Stations' folders, or a configuration.", readable=False),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object for each camera.")] = False,
) -> None:
    """Say how a station is. Exits as a Nagios plugin: 0 ok, 1 warning, 2 critical, 3 unknown."""
    from daemon.monitoring.condition import read_condition, unknown_condition
    from daemon.storage.sources import folders_named, stations_in

    try:
        stations = stations_in(folders_named(sources or []))
        conditions = [{"station": name, **read_condition(folder)} for name, folder in stations.items()]
        if not conditions:
            raise UserError("this is a hub's folder. Give a station's.")
    except (UserError, OSError) as error:
        conditions = [{"station": None, **unknown_condition(cause(error))}]
    worst = min(conditions, key=lambda condition: list(LEVELS).index(_level(condition)))
    if as_json:
        lines = [json_line(plain(condition)) for condition in conditions]
    else:
        name = worst["camera"] or worst["station"]
        headline = f"METEORD {_level(worst)} - {f'{name}: ' if name else ''}{worst['summary']}"
        details = [line for condition in conditions for line in _details(condition)]
        # Nagios takes whatever follows a bar for performance data.
        lines = [printable(line).replace("|", "/") for line in (headline, *details)]
    print("\n".join(lines), flush=True)
    raise typer.Exit(LEVELS[_level(worst)])


def _level(condition: Body) -> str:
    return "CRITICAL" if condition["status"] == "stopped" else str(condition["status"]).upper()


def _details(condition: Body) -> list[str]:
    from daemon.base.wording import duration, number
    from daemon.monitoring.headlines import HEADLINES, state_in_words, window_in_words

    processes = condition["processes"]
    if not processes:
        return []
    rows = [("Alarm", f"{alarm['text']} ({alarm['name']})") for alarm in condition["alarms"]]
    rows.append(("State", state_in_words(condition["state"])))
    if condition["next_window"]:
        rows.append(("Window", window_in_words(condition["next_window"])))
    for name, process in processes.items():
        rows.append((name.capitalize(), f"{process['health']['status']}, {duration(process['age_s'])} ago"))
    for headline in HEADLINES:
        if (value := headline.value(processes.get(headline.process, {}).get("health", {}))) is not None:
            text = number(value) if headline.is_rate else f"{number(value, headline.digits)} {headline.unit}"
            rows.append(("Frames" if headline.is_rate else headline.label, text.strip()))
    return ["", f"Camera {condition['camera']}, in {condition['station']}", *(f"  {a:20}{b}" for a, b in rows)]
