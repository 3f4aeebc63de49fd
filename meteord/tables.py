"""A folder's events, picks and orbits as astropy tables. In each, `id` is the event's."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import MaskedColumn, Table

from daemon.formats.orbit_text import table_row
from daemon.formats.reviews import newest_copies
from daemon.formats.tables import EVENT_COLUMNS, PICK_COLUMNS, event_values, pick_values
from daemon.records import Event, Orbit
from daemon.records.events import RETRACTED
from daemon.storage.hub_listing import follows_stations, hub_among, stored_orbits
from daemon.storage.listing import stored_events
from daemon.storage.sources import folders_named, stations_in

_TEXT = {"id", "name", "camera", "kind", "reason", "detector", "begin_utc", "utc", "clock", "plate", "snippet", "note"}
_TEXT |= {"calibration_note", "shower", "shower_name", "release", "machine_kind", "orbit_id", "flags", "cameras"}
_TEXT |= {"event_ids", "cued_by", "cued_cameras"}
_WHOLE = {"picks", "seq", "version", "revision"}
_FLAGS = {"saturated", "cut_by_edge", "decelerates"}
_UNITS = {  # by the end of a column's name; the first that fits counts
    **{"_km_s": "km / s", "_px_per_frame": "pix", "_km": "km", "_kg": "kg", "_au": "AU", "_m": "m", "_px": "pix"},
    **dict.fromkeys(("_deg", "_ra", "_dec", "_az", "_alt", "_ra_g", "_dec_g", "_apparent"), "deg"),
    **{
        "_mag": "mag",
        "_mag_error": "mag",
        "_s": "s",
        "_time": "s",
        "_x": "pix",
        "_y": "pix",
        "_db": "dB",
        "_sum": "ct",
    },
}


def events(*folders: str | Path) -> Table:
    """A row for each event, of any kind. A folder may hold several stations. Raises UserError."""
    return _table(EVENT_COLUMNS, map(event_values, _events(folders)))


def picks(*folders: str | Path) -> Table:
    """A row for each pick. Those that a review leaves out are not in it."""
    return _table(PICK_COLUMNS, (row for event in _events(folders) for row in pick_values(event)))


def orbits(*folders: str | Path) -> Table:
    """A row for each event that is part of an orbit, so an orbit has two rows or more with one `orbit_id`.

    They are a hub's, or else are solved from the stations. With neither, they are those of `meteord orbit --out`.
    """
    from daemon.tools.orbit.solving import solve_folders

    named = folders_named(map(Path, folders))
    hub, has_stations = hub_among(named), any(each.catalogue.is_file() for each in stations_in(named).values())
    found = stored_orbits(hub) if hub and (follows_stations(hub) or not has_stations) else solve_folders(named)
    rows = [
        {"id": seen.event_id or seen.name, "camera": seen.camera} | table_row(orbit)
        for orbit in found
        for seen in orbit.observations
    ]
    figures = [name for name in Orbit.model_fields if name not in ("id", "number", "errors", "observations")]
    names = list(rows[0]) if rows else ["id", "camera", "orbit_id", *figures]
    return _table(names, ([row.get(name) for name in names] for row in rows))


def _events(folders: Sequence[str | Path]) -> list[Event]:
    stations = stations_in(folders_named(map(Path, folders))).values()
    copies = (
        (each, event) for each in stations for kind in (None, RETRACTED) for event in stored_events(each, None, kind)
    )
    return sorted((e for _, e in newest_copies(copies) if e.kind != RETRACTED), key=lambda event: event.begin_time)


def _table(names: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    columns = list(zip(*rows, strict=True)) or [()] * len(names)
    return Table([_column(name, values) for name, values in zip(names, columns, strict=True)])


def _column(name: str, values: Sequence[Any]) -> Any:
    kind: type = str if name in _TEXT else bool if name in _FLAGS else int if name in _WHOLE else float
    blank = math.nan if kind is float else kind()
    stem = f"_{name.removesuffix('_sigma')}"
    unit = next((unit for end, unit in _UNITS.items() if stem.endswith(end)), None) if kind is float else None
    data: np.ndarray = np.array([blank if value is None else value for value in values], kind)
    column = MaskedColumn(data, name, [value is None for value in values], unit=unit)
    return column if column.mask.any() else column.filled()
