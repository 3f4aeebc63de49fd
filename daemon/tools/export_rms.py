"""`meteord export --format rms`: each camera's nights."""

from collections.abc import Iterator
from datetime import date
from functools import cache
from pathlib import Path
from typing import NamedTuple

from daemon.base.wording import counted, utc
from daemon.config.loading import load_network
from daemon.config.settings import Settings
from daemon.errors import UserError, tell
from daemon.formats.rms_codes import checked_code, own_code, stand_in_code
from daemon.formats.rms_night import calendar_of, write_rms_night
from daemon.records import Event
from daemon.storage.activity import active_times
from daemon.storage.calendar import Calendar
from daemon.storage.folder import StationFolder
from daemon.storage.listing import Span, events_numbered


class RmsChoice(NamedTuple):
    code: str | None = None
    config: Path | None = None


def export_nights(
    folder: StationFolder, span: Span, camera: str | None, numbers: set[int], choice: RmsChoice, out: Path
) -> Iterator[Path]:
    """With `numbers`, only those events, and only their nights."""
    named = list(events_numbered(folder, sorted(numbers)))
    for event in named:
        if event.kind != "meteor":
            tell(f"left out {event.id}: its kind is {event.kind}, and a network takes only meteors.")
    times = [(event.camera, event.begin_time) for event in named if event.kind == "meteor"]
    times = [
        (name, time)
        for name, time in (times if numbers else active_times(folder, span))
        if name.casefold() == (camera or name).casefold() and span[0] <= time < span[1]
    ]
    if not times:
        tell(f"{folder.root} holds no such nights, so nothing was written. `meteord events` lists what it holds.")
        return
    cameras = sorted({name for name, _ in times})
    settings = _settings_of(choice.config, cameras)
    configured = {name: each.upload.code for name, each in settings.items()}
    codes = {name: configured.get(name) if choice.code is None else checked_code(choice.code) for name in cameras}
    _require_distinct(codes)
    calendar_on = cache(lambda name, day: calendar_of(folder, name, day))
    nights: dict[tuple[str, date], Calendar] = {}
    for name, time in times:
        calendar = calendar_on(name, utc(time).date())
        nights.setdefault((name, calendar.night_of(time)), calendar)

    def is_wanted(event: Event) -> bool:
        return span[0] <= event.begin_time < span[1] and (not numbers or event.number in numbers)

    meteors = left_out = 0
    for (name, night), calendar in sorted(nights.items(), key=lambda item: item[0]):
        written = write_rms_night(
            folder,
            name,
            night,
            out,
            code=codes[name],
            settings=settings.get(name),
            calendar=calendar,
            is_wanted=is_wanted,
        )
        for line in written.in_words():
            tell(f"{written.folder.name}: {line}")
        meteors, left_out = meteors + written.meteors, left_out + len(written.left_out)
        yield written.folder
    for name in (name for name in cameras if not (codes[name] or own_code(name))):
        tell(f"{name} is no RMS code, so {stand_in_code(name)} stands for it. Give your network's code with --code.")
    rest = f", and left out {left_out:,}" if left_out else ""
    tell(f"exported {counted(meteors, 'meteor')} of {counted(len(nights), 'night')} to {out}{rest}.")


def _require_distinct(given: dict[str, str | None]) -> None:
    codes = [(code or own_code(name) or stand_in_code(name)).upper() for name, code in given.items()]
    if sharing := [name for name, own in zip(given, codes, strict=True) if codes.count(own) > 1]:
        raise UserError(f"{' and '.join(sharing[:2])} would share one code. Export each with --camera and --code.")


def _settings_of(config: Path | None, cameras: list[str]) -> dict[str, Settings]:
    if config is None:
        return {}
    shared, own = load_network(config)
    return {name: own.get(name.upper(), shared) for name in cameras}
