"""Reading a hub's catalogue: safe beside a running hub."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path

from daemon.errors import UserError
from daemon.records.maps import Body
from daemon.storage.schema import explained

FILE_NAME = "orbits.sqlite"
APPLICATION_ID = int.from_bytes(b"metO")
SCHEMA_VERSION = 1

# What lists and plots need is copied into columns, so that they never read the bodies.
SUMMARY = (
    "time",
    "solar_longitude_deg",
    "ra_g",
    "dec_g",
    "v_g_km_s",
    "a_au",
    "e",
    "i_deg",
    "begin_abs_mag",
    "peak_abs_mag",
    "mass_kg",
    "shower",
)


def is_hub_folder(folder: Path) -> bool:
    return (folder / FILE_NAME).is_file()


def hub_among(folders: Iterable[Path]) -> Path | None:
    """The first that is a hub's folder, or else the first such folder inside one."""
    given = list(folders)
    inside = (path.parent for folder in given for path in sorted(folder.glob(f"*/{FILE_NAME}")))
    return next(filter(is_hub_folder, chain(given, inside)), None)


def has_tables(database: sqlite3.Connection, path: Path) -> bool:
    """Refuses a database that is not ours, or is newer than this code."""
    version, application, tables = database.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_user_version, pragma_application_id"
    ).fetchone()
    if tables and application != APPLICATION_ID:
        raise UserError(f"{path}: this database is not a hub's catalogue. Use another folder.")
    if version > SCHEMA_VERSION:
        raise UserError(f"{path}: a newer meteord wrote this catalogue (version {version}). Upgrade meteord.")
    return bool(tables)


@contextmanager
def opened(folder: Path) -> Iterator[sqlite3.Connection]:
    path = (folder / FILE_NAME).absolute()
    with explained(path):
        try:
            database = _connect(path, "mode=ro")
        except sqlite3.OperationalError:
            if Path(f"{path}-wal").exists():
                raise
            database = _connect(path, "immutable=1")  # a stopped hub's folder, which we may not write to
        with closing(database):
            if not has_tables(database, path):
                raise UserError(f"{path}: the catalogue is still being made. Try again.")
            yield database


def orbit_with_id(database: sqlite3.Connection, orbit_id: str) -> Body | None:
    row = database.execute("SELECT body FROM bodies JOIN orbits USING (number) WHERE id = ?", (orbit_id,)).fetchone()
    return row and json.loads(row[0])


def orbits_after(database: sqlite3.Connection, number: int, limit: int) -> list[Body]:
    rows = database.execute("SELECT body FROM bodies WHERE number > ? ORDER BY number LIMIT ?", (number, limit))
    return [json.loads(body) for (body,) in rows]


def stored_orbits(folder: Path) -> Iterator[Body]:
    """Each orbit's latest revision, in the order of storage."""
    with opened(folder) as database:
        number = 0
        while page := orbits_after(database, number, 200):
            number = page[-1]["number"]
            yield from page


def _connect(path: Path, options: str) -> sqlite3.Connection:
    database = sqlite3.connect(f"{path.as_uri()}?{options}", uri=True)
    try:
        database.execute("PRAGMA schema_version")  # opening is lazy
    except sqlite3.Error:
        database.close()
        raise
    return database
