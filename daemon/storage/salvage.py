"""Replaces a damaged catalogue by one that holds each event that can still be read."""

import shutil
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

from acquisition.retrying import TRIES
from daemon.base.wording import counted, moment
from daemon.storage.catalogue_schema import CATALOGUE
from daemon.storage.folder import StationFolder
from daemon.storage.set_aside import set_aside
from meteord_client.files import drafted, sync_to_disk

_MOST_DAMAGED_IN_A_ROW = 10_000


def salvage_if_damaged(folder: StationFolder) -> None:
    """Nobody may have the catalogue open for writing. The damaged one is kept."""
    if any(_is_sound(folder.catalogue) for _ in range(TRIES)):
        return
    name = f"catalogue_{moment(time.time(), '%Y%m%d_%H%M%S')}"
    folder.set_aside.mkdir(exist_ok=True)
    kept, log = folder.set_aside / f"{name}.sqlite", Path(f"{folder.catalogue}-wal")
    shutil.copyfile(folder.catalogue, kept)
    if log.exists():
        shutil.copyfile(log, f"{kept}-wal")
    with drafted(folder.catalogue) as draft:
        with closing(CATALOGUE.open_for_writing(draft, "")) as new, closing(sqlite3.connect(kept)) as old, new:
            saved = _copy_events(old, new)
        sync_to_disk(draft)
        for suffix in ("-wal", "-shm"):
            Path(f"{folder.catalogue}{suffix}").unlink(missing_ok=True)
    set_aside(folder, name, f"the catalogue was damaged, and a new one has taken over {counted(saved, 'event')}")


def _is_sound(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(path)) as database:
            return database.execute("PRAGMA integrity_check(1)").fetchall() == [("ok",)]
    except sqlite3.OperationalError:
        return True  # it is out of reach, which a new file would not mend
    except sqlite3.DatabaseError:
        return False


def _copy_events(old: sqlite3.Connection, new: sqlite3.Connection) -> int:
    """They keep their numbers, and so do later ones, so that subscribers keep their place."""
    with suppress(sqlite3.DatabaseError):
        new.executemany(
            "INSERT INTO sqlite_sequence VALUES (?, ?)", old.execute("SELECT * FROM sqlite_sequence").fetchall()
        )
    number = saved = failures = 0
    while failures < _MOST_DAMAGED_IN_A_ROW:
        try:
            if not (row := old.execute("SELECT * FROM events WHERE number > ? LIMIT 1", (number,)).fetchone()):
                break
            new.execute(f"INSERT INTO events VALUES ({','.join('?' * len(row))})", row)
            number, saved, failures = row[0], saved + 1, 0
        except sqlite3.DatabaseError:
            number, failures = number + 1, failures + 1
    return saved
