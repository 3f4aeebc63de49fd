"""The catalogue's tables, and how an older catalogue gets them."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from daemon.errors import UserError

APPLICATION_ID = int.from_bytes(b"metd")

# Entry n takes a catalogue from version n to n + 1. Add entries; never change one that has been released.
MIGRATIONS = [
    """
    CREATE TABLE events (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL UNIQUE,
        name TEXT NOT NULL UNIQUE,
        camera TEXT NOT NULL,
        kind TEXT NOT NULL,
        begin_time REAL NOT NULL,
        end_time REAL NOT NULL,
        announced INTEGER NOT NULL DEFAULT 0,
        snippet TEXT,
        snippet_due INTEGER NOT NULL DEFAULT 0,
        calibration_due INTEGER NOT NULL DEFAULT 0,
        detector TEXT,
        mle_db REAL,
        peak_mag REAL,
        speed_px_per_frame REAL,
        measurements TEXT NOT NULL
    );
    CREATE INDEX events_by_time ON events (camera, begin_time);
    CREATE INDEX events_unannounced ON events (camera) WHERE NOT announced;
    CREATE INDEX events_snippet_due ON events (camera) WHERE snippet_due;
    CREATE INDEX events_calibration_due ON events (camera, begin_time) WHERE calibration_due;
    CREATE INDEX events_other ON events (number) WHERE kind != 'meteor';
    CREATE INDEX events_for_gallery
        ON events (begin_time, kind, camera, detector, peak_mag, mle_db, speed_px_per_frame);
    CREATE INDEX events_by_brightness
        ON events (peak_mag IS NULL, peak_mag, mle_db DESC, kind, camera, detector, speed_px_per_frame);
    CREATE INDEX events_by_score ON events (mle_db, kind, camera, detector, peak_mag, speed_px_per_frame);
    CREATE INDEX events_by_speed ON events (speed_px_per_frame, kind, camera, detector, peak_mag, mle_db);
    CREATE TABLE open_alerts (id TEXT PRIMARY KEY, camera TEXT NOT NULL, picks TEXT NOT NULL);
    CREATE TABLE bookmarks (camera TEXT PRIMARY KEY, bookmark TEXT NOT NULL);
    """,
]


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turns SQLite's errors into lines for the user."""
    try:
        yield
    except sqlite3.OperationalError as error:
        raise UserError(
            f"{path}: cannot use the catalogue ({error}). Check its permissions and the free disk space."
        ) from error
    except sqlite3.DatabaseError as error:
        raise UserError(
            f"{path}: the catalogue is damaged ({error}). Restore it from a backup, or use another folder."
        ) from error


def version_of(database: sqlite3.Connection, path: Path) -> int:
    """0 for an empty database. Refuses one that is not ours, or is newer than this code."""
    version, application, tables = database.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_user_version, pragma_application_id"
    ).fetchone()
    if application != APPLICATION_ID and (version or tables):
        raise UserError(f"{path}: this database is not a meteord catalogue. Use another folder.")
    if version > len(MIGRATIONS):
        raise UserError(
            f"{path}: the catalogue is of version {version}, and this meteord knows up to {len(MIGRATIONS)}. "
            "Upgrade meteord."
        )
    return int(version)


def migrate(database: sqlite3.Connection, path: Path) -> None:
    version = version_of(database, path)
    database.execute("PRAGMA journal_mode = WAL")
    for reached, script in enumerate(MIGRATIONS[version:], start=version + 1):
        database.executescript(
            f"BEGIN; {script}; PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {reached}; COMMIT;"
        )
