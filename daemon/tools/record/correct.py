"""`meteord correct`: applies a correction to the events and the exposure of a span of time."""

import re
from pathlib import Path
from typing import NamedTuple

from acquisition import Site
from calibration.plate import Plate
from calibration.sky import Place
from daemon.base.typed_text import require_within, typed_span
from daemon.base.wording import counted
from daemon.errors import UserError, cause, tell
from daemon.formats.images import read_plate
from daemon.pipeline.corrections import RecordCorrection
from daemon.pipeline.guest import as_guest, revise_with_files
from daemon.pipeline.revising import under_its_review
from daemon.records import Event
from daemon.records.events import apart_deg
from daemon.storage.calibrations import read_stored_calibration
from daemon.storage.folder import StationFolder
from daemon.storage.listing import Span, cameras_between, events_numbered, numbers_recorded_between, require_catalogue
from daemon.storage.sky_log import MOST_OFFSET_S, replace_spells, spells_recorded_during

_FAR_DEG = 1.0  # a better plate of the same camera moves no meteor so far


class CorrectionChoice(NamedTuple):
    site: str | None = None
    plate: Path | None = None
    zero_point_mag: float | None = None
    clock_offset_s: float | None = None
    since: str | None = None
    until: str | None = None
    camera: str | None = None


def correct(folder: StationFolder, choice: CorrectionChoice) -> None:
    if all(each is None for each in choice[:4]):
        raise UserError("there is nothing to correct. Give --site, --plate, --zero-point or --clock-offset.")
    require_within("--zero-point", choice.zero_point_mag or 0, -10, 40)
    require_within("--clock-offset", choice.clock_offset_s or 0, -MOST_OFFSET_S, MOST_OFFSET_S)
    site, span = _typed_site(choice.site) if choice.site is not None else None, typed_span(choice.since, choice.until)
    require_catalogue(folder)
    if not choice.camera and len(cameras := cameras_between(folder, span)) > 1:
        raise UserError(f"{folder.root}: it has events of {', '.join(cameras[:10])}. Name one with --camera.")
    numbers = numbers_recorded_between(folder, span, choice.camera)
    if (first := next(events_numbered(folder, numbers), None)) is None:
        raise UserError(f"{folder.root}: it holds no such events. `meteord events` lists what it holds.")
    plate, name = (_plate_for(choice.plate, first, site), choice.plate.name) if choice.plate else (None, None)
    correction = RecordCorrection(site, plate, name, choice.zero_point_mag, choice.clock_offset_s)
    changed, misfits, moved_deg = 0, 0, 0.0
    with as_guest(folder) as catalogue:
        for event in events_numbered(folder, numbers):
            if plate and (event.width, event.height) != (plate.width, plate.height):
                misfits += 1
            elif revised := revise_with_files(catalogue, event.id, under_its_review(correction.of_event)):
                old, new = event.picks[0], revised.picks[0]
                changed, moved_deg = changed + 1, max(moved_deg, apart_deg(old.ra, old.dec, new.ra, new.dec) or 0)
    spells = _correct_spells(folder, correction, first.camera, span)
    tell(f"corrected {changed:,} of {counted(len(numbers), 'event')}, and {counted(spells, 'spell')} of exposure.")
    if moved_deg > _FAR_DEG:
        tell(f"warning: the plate moved events by up to {moved_deg:.1f} degrees. Check that it is this camera's.")
    if misfits:
        raise UserError(f"{counted(misfits, 'event')} of another size than the plate's stayed so. Correct them apart.")


def _correct_spells(folder: StationFolder, correction: RecordCorrection, camera: str, span: Span) -> int:
    """One that the span cuts is split, so that each piece goes with its meteors."""
    plate = correction.plate
    spells = [
        spell
        for spell in spells_recorded_during(folder, camera, span)
        if not plate or (spell.plate.width, spell.plate.height) == (plate.width, plate.height)
    ]
    pieces = [piece for spell in spells for piece in spell.cut_at(span)]
    replace_spells(folder, spells, [correction.of_spell(each) if each.is_within(span) else each for each in pieces])
    return sum(piece.is_within(span) for piece in pieces)


def _typed_site(text: str) -> Site:
    parts = re.split(r"\s*;\s*" if ";" in text else r"\s*,\s*|\s+", text.strip().replace("\N{MINUS SIGN}", "-"))
    try:
        latitude_deg, longitude_deg, height_m = (float(part.replace(",", ".")) for part in parts)
    except ValueError:
        raise UserError(f"--site {text[:60]}: give latitude, east longitude and metres, as 43.19,-81.32,324.") from None
    require_within("the latitude of --site", latitude_deg, -90, 90)
    require_within("the longitude of --site", longitude_deg, -180, 180)
    require_within("the height of --site", height_m, -500, 9000)
    return Site("", latitude_deg, longitude_deg, height_m)


def _plate_for(path: Path, event: Event, site: Site | None) -> Plate:
    if path.suffix.lower() != ".json" or not path.name.startswith("plate_"):
        its = site or event.site
        place = Place(its.latitude_deg, its.longitude_deg, its.height_m) if its else None
        return read_plate(path, event.width or 0, event.height or 0).to_plate(place)
    try:
        return read_stored_calibration(path).to_plate()
    except (OSError, ValueError) as error:
        raise UserError(f"{path}: cannot read the plate ({cause(error)}). Give one of a station's plates.") from None
