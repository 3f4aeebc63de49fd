"""The catalogue's tables, and how a row becomes an event."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from daemon.errors import UserError, tell
from daemon.records import Event
from daemon.storage.database import Schema
from daemon.storage.folder import StationFolder
from daemon.storage.set_aside import set_aside
from meteord_client.messages import VERSION

_TABLES = """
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
"""
# Changes are numbered too, so that a subscriber that was away can fetch them.
_UPDATES = """
    CREATE TABLE updates (update_number INTEGER PRIMARY KEY AUTOINCREMENT, number INTEGER NOT NULL UNIQUE);
    CREATE TRIGGER note_update AFTER UPDATE OF measurements ON events
        BEGIN REPLACE INTO updates (number) VALUES (new.number); END;
    CREATE TRIGGER forget_update AFTER DELETE ON events BEGIN DELETE FROM updates WHERE number = old.number; END;
"""
# `events` has each one's newest revision, and `revisions` those before. An event in `kept` has been reviewed, corrected
# or retracted, and no count ages it out. `losses` are times whose events could not be read. A catalogue that
# `is_heir` was there before spells named theirs.
_REVISIONS = """
    CREATE TABLE revisions (
        number INTEGER NOT NULL, revision INTEGER NOT NULL, kind TEXT NOT NULL, measurements TEXT NOT NULL,
        PRIMARY KEY (number, revision)
    );
    CREATE TABLE kept (number INTEGER PRIMARY KEY, recorded_time REAL NOT NULL);
    CREATE INDEX kept_by_time ON kept (recorded_time);
    CREATE TRIGGER forget_revisions AFTER DELETE ON events BEGIN
        DELETE FROM revisions WHERE number = old.number; DELETE FROM kept WHERE number = old.number;
    END;
    CREATE TABLE losses (begin_time REAL NOT NULL, end_time REAL NOT NULL, noticed_time REAL NOT NULL);
    CREATE TABLE identity (token TEXT NOT NULL, is_heir INTEGER NOT NULL);
    INSERT INTO identity
        SELECT hex(randomblob(8)), EXISTS (SELECT 1 FROM sqlite_sequence) OR EXISTS (SELECT 1 FROM bookmarks);
"""
_ADVICE = "A station or `meteord process` salvages what can be read. Or restore a backup, as docs/station.md says."
CATALOGUE = Schema("catalogue", int.from_bytes(b"metd"), [_TABLES, _UPDATES, _REVISIONS], _ADVICE)

LONGEST_EVENT_S = 600  # bounds the search for events that overlap a time

# An event's other fields are stored together, as JSON.
EVENT_COLUMNS = ("number", "id", "name", "camera", "kind", "begin_time", "end_time", "snippet")
SELECT_EVENTS = f"SELECT {', '.join(EVENT_COLUMNS)}, measurements FROM events"


def event_from_row(row: Sequence[Any], folder: StationFolder) -> Event:
    """Paths are stored relative, so the folder may move."""
    fields = dict(zip(EVENT_COLUMNS, row, strict=False))
    try:
        fields["snippet"] = fields["snippet"] and str(folder.root.absolute() / fields["snippet"])
        return Event.from_map({"version": VERSION, "revision": 1, "cued_by": None} | fields | json.loads(row[-1]))
    except (ValueError, TypeError) as error:
        raise UserError(f"{folder.catalogue}: event {fields['id']} is damaged. Restore it from a backup.") from error


def readable_events(rows: Iterable[Sequence[Any]], folder: StationFolder) -> Iterator[Event]:
    """For a command, which says each time what it leaves out."""
    for row in rows:
        try:
            yield event_from_row(row, folder)
        except UserError:
            tell(f"{folder.catalogue}: warning: event {row[1]} is damaged, and is left out. A backup may have it.")


def sound_events(rows: Iterable[Sequence[Any]], folder: StationFolder) -> Iterator[Event]:
    """For a station, which one damaged row must not stop."""
    for row in rows:
        try:
            yield event_from_row(row, folder)
        except UserError:
            set_aside(folder, f"event_{row[0]}", f"event {row[1]} is damaged in the catalogue, and is passed over", row)
