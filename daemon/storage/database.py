"""How each of our SQLite files is opened, checked and upgraded."""

import fcntl
import json
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from daemon.base.files import is_closed
from daemon.base.maps import plain
from daemon.errors import UserError, advice_on_permission, cause
from meteord_client.files import sync_to_disk


class DamagedDatabase(UserError):
    """SQLite says so of a failed read too, so it may pass."""


@dataclass(frozen=True)
class Schema:
    """Migration n takes a file from version n to n + 1. Add migrations; never change one that has been released."""

    name: str
    application_id: int
    migrations: Sequence[str]
    advice_on_damage: str = "Restore it from a backup, or move it away to start a new one."

    @contextmanager
    def explained(self, path: Path) -> Iterator[None]:
        """Turns SQLite's errors into lines for the user."""
        try:
            yield
        except sqlite3.OperationalError as error:
            advice = "Check its permissions and the free disk space."
            raise UserError(f"{path}: cannot use the {self.name} ({error}). {advice}") from error
        except sqlite3.DatabaseError as error:
            raise DamagedDatabase(f"{path}: the {self.name} is damaged ({error}). {self.advice_on_damage}") from error

    def open_for_writing(self, path: Path, pragmas: str, timeout_s: float = 5) -> sqlite3.Connection:
        with self.explained(path), ExitStack() as stack:
            database = stack.enter_context(closing(sqlite3.connect(path, timeout_s, check_same_thread=False)))
            database.text_factory = lenient_text
            self._migrate(database, path)
            database.executescript(pragmas)
            stack.pop_all()
        return database

    @contextmanager
    def opened_for_reading(self, path: Path) -> Iterator[sqlite3.Connection]:
        """Safe beside a writer, and in a folder that cannot be written to. A file that is yet to be made is empty."""
        if is_closed(path.parent):
            raise UserError(f"{path}: permission denied. {advice_on_permission(path)}")
        with self.explained(path), ExitStack() as stack:
            database = _open_for_reading(path.absolute(), stack) if path.is_file() else None
            if database is None or not self._version_of(database, path):
                database = stack.enter_context(closing(sqlite3.connect(":memory:")))
                self._migrate(database, path)
            database.text_factory = lenient_text
            yield database

    def rows(self, path: Path, query: str, *values: object) -> list[Any]:
        with self.opened_for_reading(path) as database:
            return database.execute(query, values).fetchall()

    def _version_of(self, database: sqlite3.Connection, path: Path) -> int:
        """0 for an empty database. Refuses one that is not ours, or is newer than this code."""
        version, application, tables = database.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_user_version, pragma_application_id"
        ).fetchone()
        if application != self.application_id and (version or tables):
            raise UserError(f"{path}: this database is not a meteord {self.name}. Use another folder.")
        if version > len(self.migrations):
            raise UserError(f"{path}: a newer meteord wrote this {self.name} (version {version}). Upgrade meteord.")
        return int(version)

    def _migrate(self, database: sqlite3.Connection, path: Path) -> None:
        version = self._version_of(database, path)
        database.execute("PRAGMA journal_mode = WAL")
        for reached, script in enumerate(self.migrations[version:], start=version + 1):
            marks = f"PRAGMA application_id = {self.application_id}; PRAGMA user_version = {reached}"
            try:
                database.executescript(f"BEGIN IMMEDIATE; {script}; {marks}; COMMIT;")
            except sqlite3.OperationalError:
                database.rollback()
                if self._version_of(database, path) < reached:  # or else another process has just done it
                    raise


@contextmanager
def taking_turns(path: Path) -> Iterator[None]:
    """SQLite up to 3.51.2 can lose a change that one connection makes while another folds the log."""
    with ExitStack() as stack:
        with suppress(OSError):  # NFS locks no folders, and SQLite itself tells of one that is gone
            stack.callback(os.close, descriptor := os.open(path.parent, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def lenient_text(data: bytes) -> str:
    """So that a damaged row is found out by itself, and does not end the query."""
    return data.decode(errors="replace")


def copy_database(source: sqlite3.Connection, path: Path) -> None:
    """As it is at one moment, whatever is being written to it."""
    with closing(sqlite3.connect(path)) as copy:
        source.backup(copy)
    sync_to_disk(path)


def copy_and_check(path: Path, out: Path) -> str:
    """Returns SQLite's verdict on the copy: "ok", or what is wrong."""
    try:
        with opened_read_only(path) as source:
            copy_database(source, out)
        with closing(sqlite3.connect(out)) as copy:
            if not copy.execute("SELECT 1 FROM sqlite_master").fetchone():
                return "it is empty"
            return str(copy.execute("PRAGMA quick_check(1)").fetchone()[0])
    except sqlite3.Error as error:
        return cause(error)


def compact_json(value: object) -> str:
    return json.dumps(plain(value), separators=(",", ":"))


@contextmanager
def opened_read_only(path: Path) -> Iterator[sqlite3.Connection]:
    """Any database, whatever its version."""
    with ExitStack() as stack:
        yield _open_for_reading(path.absolute(), stack)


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
