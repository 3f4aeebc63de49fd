"""Replaces a catalogue that is damaged, or that has vanished, by one with each event that can still be read."""

import shutil
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

from acquisition.retrying import TRIES
from daemon.base.wording import counted, moment
from daemon.errors import UserError
from daemon.storage.catalogue import Catalogue, is_kept
from daemon.storage.catalogue_schema import CATALOGUE, SELECT_EVENTS, event_from_row
from daemon.storage.database import lenient_text
from daemon.storage.folder import StationFolder
from daemon.storage.set_aside import set_aside
from meteord_client.files import drafted, sync_to_disk

DAMAGED, VANISHED = "catalogue", "catalogue_gone"  # the notes that are set aside begin so
_MOST_DAMAGED_IN_A_ROW = 10_000
_WHOLE_ROW = "SELECT * FROM events WHERE number = ?"


def rescue(catalogue: Catalogue) -> None:
    """Closes a catalogue whose file is gone. All that it held goes back in its place, unless another lies there."""
    folder, name = catalogue.folder, f"{VANISHED}_{moment(time.time(), '%Y%m%d_%H%M%S')}"
    folder.set_aside.mkdir(parents=True, exist_ok=True)
    catalogue.copy_to(copy := folder.set_aside / f"{name}.sqlite")
    is_replaced = catalogue.is_replaced()
    catalogue.close()
    for suffix in ("-wal", "-shm"):  # they are the old one's, and would corrupt another
        Path(f"{folder.catalogue}{suffix}").unlink(missing_ok=True)
    if is_replaced:
        set_aside(folder, name, f"the catalogue was replaced while it was in use, and the old one is now {copy}")
    else:
        copy.replace(folder.catalogue)
        set_aside(folder, name, "the catalogue was removed while it was in use, and has been written again")


def salvage_if_damaged(folder: StationFolder) -> bool:
    """Nobody may have the catalogue open for writing. The damaged one is kept. Returns whether it was damaged."""
    if any(_is_sound(folder.catalogue) for _ in range(TRIES)):
        return False
    name = f"{DAMAGED}_{moment(time.time(), '%Y%m%d_%H%M%S')}"
    folder.set_aside.mkdir(exist_ok=True)
    kept, log = folder.set_aside / f"{name}.sqlite", Path(f"{folder.catalogue}-wal")
    shutil.copyfile(folder.catalogue, kept)
    if log.exists():
        shutil.copyfile(log, f"{kept}-wal")
    with drafted(folder.catalogue) as draft:
        with closing(CATALOGUE.open_for_writing(draft, "")) as new, closing(sqlite3.connect(kept)) as old, new:
            old.text_factory = lenient_text
            saved = _copy_events(old, new, folder)
        sync_to_disk(draft)
        for suffix in ("-wal", "-shm"):
            Path(f"{folder.catalogue}{suffix}").unlink(missing_ok=True)
    set_aside(folder, name, f"the catalogue was damaged, and a new one has taken over {counted(saved, 'event')}")
    return True


def _is_sound(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(path)) as database:
            return database.execute("PRAGMA integrity_check(1)").fetchall() == [("ok",)]
    except sqlite3.OperationalError:
        return True  # it is out of reach, which a new file would not mend
    except sqlite3.DatabaseError:
        return False


def _copy_events(old: sqlite3.Connection, new: sqlite3.Connection, folder: StationFolder) -> int:
    """They keep their numbers, and so do later ones, so that subscribers keep their place."""
    new.execute("UPDATE identity SET is_heir = 1")
    for table in ("sqlite_sequence", "updates", "revisions", "losses", "identity"):
        with suppress(sqlite3.DatabaseError):
            if rows := old.execute(f"SELECT * FROM {table}").fetchall():
                new.execute(f"DELETE FROM {table}")
                new.executemany(f"REPLACE INTO {table} VALUES ({','.join('?' * len(rows[0]))})", rows)
    number = saved = failures = 0
    last_time, now = 0.0, time.time()
    while failures < _MOST_DAMAGED_IN_A_ROW:
        try:
            # With ">", SQLite would first seek the row before, whose page may be the damaged one.
            if not (row := old.execute(f"{SELECT_EVENTS} WHERE number >= ? LIMIT 1", (number + 1,)).fetchone()):
                break
            number = max(number, row[0] - 1)
            event, whole = event_from_row(row, folder), old.execute(_WHOLE_ROW, row[:1]).fetchone()
            new.execute(f"INSERT INTO events VALUES ({','.join('?' * len(whole))})", whole)
        except (sqlite3.DatabaseError, UserError, TypeError):
            number, failures = number + 1, failures + 1
            continue
        if is_kept(event):
            new.execute("INSERT INTO kept VALUES (?, ?)", (event.number, event.recorded_picks[0].time))
        if failures:  # events are stored nearly in the order of their times
            new.execute("INSERT INTO losses VALUES (?, ?, ?)", (*sorted((last_time, event.begin_time)), now))
        number, saved, failures, last_time = event.number, saved + 1, 0, event.begin_time
    if failures:
        new.execute("INSERT INTO losses VALUES (?, ?, ?)", (last_time, max(last_time, now), now))
    return saved
