"""The tables of a hub's catalogue, and reading it, which is safe beside a running hub."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from daemon.records import Orbit
from daemon.storage.database import Schema

FILE_NAME = "orbits.sqlite"
BY_HAND = "meteord orbit"  # stands in `stations` where that command has stored the orbits
# What lists and plots need is copied into columns, so that they never read the bodies.
SUMMARY = (
    *("time", "solar_longitude_deg", "ra_g", "dec_g", "v_g_km_s", "a_au", "e", "i_deg"),
    *("begin_abs_mag", "peak_abs_mag", "mass_kg", "shower"),
)
# An orbit's `number` is new with each revision, so a reader who asks for those after its last misses none.
# `orbit` is the id of the orbit that an observation is part of. One that is `pending` has yet to be paired.
_TABLES = f"""
CREATE TABLE stations (endpoint TEXT PRIMARY KEY, last_number INTEGER NOT NULL, last_id TEXT);
CREATE TABLE observations (
    name TEXT PRIMARY KEY,
    begin_time REAL NOT NULL,
    end_time REAL NOT NULL,
    pending INTEGER NOT NULL,
    orbit TEXT,
    body TEXT NOT NULL
);
CREATE INDEX observations_by_time ON observations (begin_time);
CREATE INDEX observations_by_orbit ON observations (orbit) WHERE orbit IS NOT NULL;
CREATE INDEX observations_pending ON observations (begin_time) WHERE pending;
CREATE TABLE orbits (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    revision INTEGER NOT NULL,
    cameras TEXT NOT NULL,
    flags TEXT NOT NULL,
    {", ".join(SUMMARY)}
);
CREATE INDEX orbits_by_time ON orbits (time);
CREATE TABLE bodies (number INTEGER PRIMARY KEY REFERENCES orbits ON DELETE CASCADE, body TEXT NOT NULL);
CREATE TABLE retracted (id TEXT PRIMARY KEY);
"""
HUB_CATALOGUE = Schema("hub's catalogue", int.from_bytes(b"metO"), [_TABLES])
SELECT_ORBIT = "SELECT body FROM bodies JOIN orbits USING (number) WHERE id = ?"


def is_hub_folder(folder: Path) -> bool:
    return (folder / FILE_NAME).is_file()


def follows_stations(folder: Path) -> bool:
    """Whether a hub has stored its orbits, and not `meteord orbit`."""
    return not _rows(folder, "SELECT 1 FROM stations WHERE endpoint = ?", BY_HAND)


def hub_among(folders: Iterable[Path]) -> Path | None:
    """The first that is a hub's folder, or else the first such folder inside one."""
    given = list(folders)
    inside = (path.parent for folder in given for path in sorted(folder.glob(f"*/{FILE_NAME}")))
    return next(filter(is_hub_folder, chain(given, inside)), None)


def orbit_with_id(folder: Path, orbit_id: str) -> Orbit | None:
    return next((Orbit.from_map(json.loads(body)) for (body,) in _rows(folder, SELECT_ORBIT, orbit_id)), None)


def orbits_after(folder: Path, number: int, limit: int) -> list[Orbit]:
    rows = _rows(folder, "SELECT body FROM bodies WHERE number > ? ORDER BY number LIMIT ?", number, limit)
    return [Orbit.from_map(json.loads(body)) for (body,) in rows]


def stored_orbits(folder: Path) -> Iterator[Orbit]:
    """Each orbit's latest revision, in the order of storage."""
    number = 0
    while page := orbits_after(folder, number, 200):
        number = page[-1].number
        yield from page


def retracted_ids(folder: Path) -> list[str]:
    return [orbit_id for (orbit_id,) in _rows(folder, "SELECT id FROM retracted")]


def counts_by_shower(folder: Path) -> dict[str, int]:
    return dict(_rows(folder, "SELECT coalesce(shower, 'sporadic'), count(*) FROM orbits GROUP BY 1"))


def latest_summaries(folder: Path, shower: str, offset: int, limit: int) -> list[sqlite3.Row]:
    """Of one shower, or with the empty name of all."""
    query = "SELECT * FROM orbits WHERE ? IN ('', coalesce(shower, 'sporadic')) ORDER BY time DESC LIMIT ? OFFSET ?"
    with HUB_CATALOGUE.opened_for_reading(folder / FILE_NAME) as database:
        database.row_factory = sqlite3.Row
        return database.execute(query, (shower, limit, offset)).fetchall()


def summary_columns(folder: Path, names: Sequence[str]) -> list[tuple[float | None, ...]]:
    """A row for each orbit, with a last column that is 1 for a sporadic."""
    return _rows(folder, f"SELECT {', '.join(names)}, shower IS NULL FROM orbits ORDER BY number")


def change_count(folder: Path) -> int:
    """It rises whenever an orbit is stored, revised or retracted."""
    return _rows(folder, "SELECT coalesce(sum(seq), 0) + (SELECT count(*) FROM retracted) FROM sqlite_sequence")[0][0]


def _rows(folder: Path, query: str, *values: object) -> list[Any]:
    return HUB_CATALOGUE.rows(folder / FILE_NAME, query, *values)
