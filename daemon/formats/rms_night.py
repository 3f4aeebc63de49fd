"""One camera's night, in the folder that the networks of RMS take. See docs/rms.md."""

import json
import math
import os
import shutil
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from daemon.base.wording import counted, utc
from daemon.config.settings import Settings
from daemon.errors import UserError
from daemon.formats.calstars import calstars_text
from daemon.formats.ftpdetectinfo import BlockLabel, ftpdetectinfo_entry, ftpdetectinfo_head
from daemon.formats.platepar_file import PLATEPAR_NAME, platepar_text
from daemon.formats.platepar_fit import AGREEING_PX
from daemon.formats.rms_blocks import stored_period_s, write_blocks
from daemon.formats.rms_codes import checked_code, own_code, stand_in_code
from daemon.formats.rms_plates import EventPlate, NightPlates
from daemon.formats.rms_station_files import write_config, write_mask
from daemon.formats.text import software, write_text
from daemon.records import Event, StationSite
from daemon.storage.activity import active_times
from daemon.storage.calendar import DAY_S, EPOCH, Calendar
from daemon.storage.folder import StationFolder
from daemon.storage.listing import Span, damaged_meteor_times, events_numbered, numbers_between
from daemon.storage.sky_log import SkyView, spells_between, views_between

VERSION = 1
MANIFEST_NAME = "meteord_night.json"
PLATEPARS_NAME = "platepars_all_recalibrated.json"
LEAST_ROWS_FOR_WMPL = 4


class UnfitMeteor(NamedTuple):
    event_id: str
    reason: str


@dataclass
class RmsNight:
    """`warnings` are whole sentences, about what was written all the same."""

    folder: Path  # CODE/CODE_20261006_180000_000000
    code: str
    has_stand_in_code: bool  # which no network knows
    meteors: int = 0
    blocks: int = 0
    left_out: list[UnfitMeteor] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def in_words(self) -> list[str]:
        """What the owner should know, a line each."""
        by_reason = defaultdict(list)
        for event_id, reason in self.left_out:
            by_reason[reason].append(event_id)
        lines = [
            f"left out {ids[0]}{f' and {len(ids) - 1:,} more' if ids[1:] else ''}: {reason}."
            for reason, ids in by_reason.items()
        ]
        return lines + self.warnings


def write_rms_night(
    folder: StationFolder,
    camera: str,
    night: date,
    out: Path,
    *,
    code: str | None = None,
    settings: Settings | None = None,
    calendar: Calendar | None = None,
    is_wanted: Callable[[Event], bool] = lambda event: True,
) -> RmsNight:
    """Writes the night from that day's local noon on, whole or not at all, in the place of an earlier export of it.

    `code` overrules the camera's name. `settings` give the shutter, and a mask or plate that is not stored.
    It only reads `folder`, so a station may be running. Raises UserError or OSError.
    """
    span = (calendar or calendar_of(folder, camera, night)).span(night)
    real_code = checked_code(code) if code else own_code(camera)
    code = real_code or stand_in_code(camera)
    start_time = next((time for name, time in active_times(folder, span) if name == camera), span[0])
    name = f"{code}_{utc(math.floor(start_time)):%Y%m%d_%H%M%S}_000000"
    written = RmsNight(out / code / name, code, real_code is None)

    events = events_numbered(folder, numbers_between(folder, span, camera, all_kinds=False))
    meteors = [event for event in events if event.camera == camera and is_wanted(event)]
    views = [view for view, _ in views_between(folder, *span, camera) if view.stars.data]
    plates = NightPlates(folder, camera, span, views, (settings or Settings()).calibration)
    taken = _taken(meteors, plates, written.left_out)
    written.meteors, meteors = len(taken), [event for event, _ in taken]
    identity = {"version": VERSION, "camera": camera, "night": night.isoformat()}
    with _replacing(written.folder, identity) as draft:
        blocks = write_blocks(folder, meteors, code, draft)
        platepars = _write_meteors(draft / f"FTPdetectinfo_{name}.txt", taken, blocks.labels, plates, code)
        write_text(draft / PLATEPARS_NAME, platepar_text(platepars))
        _write_stars(draft / f"CALSTARS_{name}.txt", code, views, meteors, folder, span)
        if platepars:
            last = [*platepars.values()][-1]
            write_text(draft / PLATEPAR_NAME, platepar_text(last))
            write_config(draft, last, blocks.labels[meteors[-1].id].fps, blocks.bits, settings)
            written.warnings += write_mask(draft, folder, meteors[-1], settings)
        written.blocks = sum((draft / each).exists() for each in platepars)
        frameless = sum(not (draft / label.name).exists() for label in blocks.labels.values())
        written.warnings += _warnings(meteors, frameless, plates, len(damaged_meteor_times(folder, span)))
        left_out = {"left_out": dict(written.left_out)}
        account = {"software": software(), "meteors": [event.id for event in meteors]}
        write_text(draft / MANIFEST_NAME, json.dumps(identity | account | left_out, indent=1) + "\n")
    return written


def calendar_of(folder: StationFolder, camera: str, day: date) -> Calendar:
    """By the site at which the camera stood about then."""
    midnight = (day - EPOCH).days * DAY_S
    span = midnight - DAY_S, midnight + 2 * DAY_S
    events = events_numbered(folder, numbers_between(folder, span, camera, all_kinds=True))
    if site := next((event.site for event in events if event.site), None):
        return Calendar.at(site)
    for name, time in active_times(folder, span):
        for spell in spells_between(folder, time, time + 1) if name == camera else ():
            if place := spell.plate.place:
                return Calendar.at(StationSite(name="", latitude_deg=place[0], longitude_deg=place[1], height_m=0))
    return Calendar.at(None)


def _taken(
    meteors: Sequence[Event], plates: NightPlates, left_out: list[UnfitMeteor]
) -> list[tuple[Event, EventPlate]]:
    sites = Counter(_where(event) for event in meteors if event.site)
    taken = []
    for event in meteors:
        reason = _why_unfit(event)
        if not reason and _where(event) != sites.most_common(1)[0][0]:
            reason = "a night has one site, and most of its meteors have another; see `meteord correct`"
        if not reason and (found := plates.plate_of(event)):
            taken.append((event, found))
        else:
            gone = "the plate that it was measured with is not in the folder; name it as calibration.plate in --config"
            left_out.append(UnfitMeteor(event.id, reason or gone))
    return taken


def _where(event: Event) -> tuple[float, float, float] | None:
    return (event.site.latitude_deg, event.site.longitude_deg, event.site.height_m) if event.site else None


def _why_unfit(event: Event) -> str | None:
    """The format has no place for a doubt, and a wrong observation spoils the orbits of other stations."""
    used = event.calibration
    if used is None or any(pick.ra is None for pick in event.picks):
        return "it has no plate; give one with `meteord correct --plate`"
    if event.clock == "suspect":
        return "its clock is suspect"
    if event.site is None:
        return "it has no site; give one with `meteord correct`"
    if any(pick.az is None for pick in event.picks):
        return "its stars were below the horizon, so its site or its clock is wrong; see `meteord correct`"
    if not used.plate_stars and used.zero_point_mag is None:
        return "its plate was given, and no stars had confirmed it"
    if len(event.picks) < LEAST_ROWS_FOR_WMPL:
        return f"it has fewer than the {LEAST_ROWS_FOR_WMPL} picks that wmpl needs"
    return None


def _write_meteors(
    path: Path, taken: Sequence[tuple[Event, EventPlate]], labels: dict[str, BlockLabel], plates: NightPlates, code: str
) -> dict[str, dict[str, Any]]:
    """Returns the platepars, by the names of their blocks."""
    platepars, numbers, entries = {}, Counter[str](), [ftpdetectinfo_head(len(taken))]
    for event, found in taken:
        label = labels[event.id]
        if label.name not in platepars:
            platepars[label.name] = plates.platepar_of(event, found, code)
        numbers[label.name] += 1
        # wmpl takes inf for a magnitude that is missing, and would work with nan.
        entries.append(ftpdetectinfo_entry(event.changed(camera=code), numbers[label.name], label, unknown="inf"))
    write_text(path, "".join(entries))
    return platepars


def _write_stars(
    path: Path, code: str, views: Sequence[SkyView], meteors: Sequence[Event], folder: StationFolder, span: Span
) -> None:
    """Views keep the times of their frames, so each takes the clock's offset from the spell or meteor nearest to it."""
    if not views:
        return
    size = views[-1].width, views[-1].height
    paces = [(event.recorded_time, event.clock_offset_s, stored_period_s(event)) for event in meteors]
    spells = [] if paces else [spell for spell in spells_between(folder, *span) if spell.camera == views[0].camera]
    paces += [(spell.recorded_span[0], spell.clock_offset_s, spell.period_s) for spell in spells]
    paces = paces or [(0, 0, Settings().detection.frame_period_s)]
    corrected = (
        view.changed(time=view.time + min(paces, key=lambda pace: abs(pace[0] - view.time))[1])
        for view in views
        if (view.width, view.height) == size
    )
    write_text(path, calstars_text(code, size, paces[-1][2], corrected))


def _warnings(meteors: Sequence[Event], frameless: int, plates: NightPlates, damaged: int) -> Iterator[str]:
    if damaged:
        yield f"{counted(damaged, 'damaged event')} of this night could not be read. Restore a backup."
    if frameless:
        yield f"no frames are at hand for the FF blocks of {counted(frameless, 'meteor')}. The correlator needs none."
    if dark := sum(event.peak_mag is None for event in meteors):
        yield f"no zero point is known for {counted(dark, 'meteor')}, whose magnitudes are written as inf."
    if plates.worst_miss_px > AGREEING_PX:
        yield (
            f"no model of RMS fits this lens, and a platepar is up to {plates.worst_miss_px:.1f} pixels out. "
            "The meteors' directions come from our plate, and do not suffer."
        )


@contextmanager
def _replacing(target: Path, identity: dict[str, Any]) -> Iterator[Path]:
    """A night's name changes if earlier frames are searched later, and its meteors must not then stand twice."""
    earlier = [path.parent for path in target.parent.glob(f"[!.]*/{MANIFEST_NAME}") if _is_of(path, identity)]
    if target.exists() and target not in earlier:
        raise UserError(f"{target}: this folder is not an export of this camera's night. Move it, or write elsewhere.")
    # It lies outside the station's folder, where a correlator would take it for a night.
    draft = target.parent.with_name(f".{target.name}.{os.getpid()}.part")
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(parents=True)
    try:
        yield draft
        target.parent.mkdir(exist_ok=True)
        for path in earlier:
            shutil.rmtree(path)
        draft.rename(target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _is_of(manifest: Path, identity: dict[str, Any]) -> bool:
    with suppress(OSError, ValueError, AttributeError):
        return bool(identity.items() <= json.loads(manifest.read_bytes()).items())
    return False
