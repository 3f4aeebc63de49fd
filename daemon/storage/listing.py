"""Reading the catalogue: safe beside a running station, and in a folder that cannot be written to."""

import json
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from daemon.errors import UserError
from daemon.messaging.messages import VERSION
from daemon.records.maps import Body
from daemon.storage.folder import StationFolder
from daemon.storage.schema import explained, migrate, version_of

SELECT_EVENTS = "SELECT number, id, name, camera, kind, begin_time, end_time, snippet, measurements FROM events"


def event_from_row(row: tuple, folder: StationFolder) -> Body:
    """The event as messages and `meteord events` give it. Paths are stored relative, so the folder may move."""
    number, event_id, name, camera, kind, begin_time, end_time, snippet, measurements = row
    return {
        "version": VERSION,
        "id": event_id,
        "number": number,
        "name": name,
        "camera": camera,
        "kind": kind,
        "begin_time": begin_time,
        "end_time": end_time,
        "snippet": snippet and str(folder.root.absolute() / snippet),
        **json.loads(measurements),
    }


@contextmanager
def opened_for_reading(folder: StationFolder) -> Iterator[sqlite3.Connection]:
    """A catalogue that is still being made reads as an empty one."""
    path = folder.catalogue
    if not path.is_file():
        reason = "there is no catalogue in this folder" if folder.root.is_dir() else "there is no such folder"
        raise UserError(f"{folder.root}: {reason}. Give the --out folder of `meteord run` or `meteord process`.")
    with explained(path), ExitStack() as stack:
        database = _open_for_reading(path.absolute(), stack)
        if not version_of(database, path):
            database = stack.enter_context(closing(sqlite3.connect(":memory:")))
            migrate(database, path)
        yield database


def stored_events(folder: StationFolder) -> Iterator[Body]:
    """Every event, in storage order."""
    with opened_for_reading(folder) as database:
        last, query = 0, f"{SELECT_EVENTS} WHERE number > ? ORDER BY number LIMIT 500"
        # In pages, so that a listing left open in a pager does not keep the station from folding its log.
        while rows := database.execute(query, (last,)).fetchall():
            last = rows[-1][0]
            yield from (event_from_row(row, folder) for row in rows)


def _open_for_reading(path: Path, stack: ExitStack) -> sqlite3.Connection:
    def connect(file: Path, options: str) -> sqlite3.Connection:
        database = stack.enter_context(closing(sqlite3.connect(f"{file.as_uri()}?{options}", uri=True)))
        database.execute("PRAGMA schema_version")  # opening is lazy
        return database

    try:
        return connect(path, "mode=ro")
    except sqlite3.OperationalError as error:
        if not error.sqlite_errorname.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY")):
            raise
    # SQLite could not make its shared-memory file, so no station is writing here.
    log = Path(f"{path}-wal")
    if not log.exists():
        return connect(path, "immutable=1")
    scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    for file in (path, log):  # the log holds the newest events, and can be read only where we may write
        shutil.copyfile(file, scratch / file.name)
    return connect(scratch / path.name, "mode=ro")
