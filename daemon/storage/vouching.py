"""Which spells of exposure a catalogue holds all the meteors of. Any other would pass for a sky with none."""

import sqlite3
import time
from collections.abc import Sequence

from daemon.storage.catalogue_schema import CATALOGUE
from daemon.storage.folder import StationFolder
from daemon.storage.sky_log import SkyNotes, StoredSpell, add_sky_notes


def add_vouched_notes(folder: StationFolder, notes: SkyNotes) -> None:
    """Each spell names the catalogue, and the newest meteor in it."""
    with CATALOGUE.opened_for_reading(folder.catalogue) as database:
        query = "SELECT id FROM events WHERE +kind = 'meteor' ORDER BY number DESC LIMIT 1"
        (newest,), (token, _) = database.execute(query).fetchone() or [None], _identity(database)
    spells = [each.changed(catalogue=token, newest_meteor=newest, stored_time=time.time()) for each in notes.spells]
    add_sky_notes(folder, notes._replace(spells=spells))


def vouched(folder: StationFolder, spells: Sequence[StoredSpell]) -> list[StoredSpell]:
    """Without those of another catalogue, of the time after a backup that was restored, or of lost events."""
    with CATALOGUE.opened_for_reading(folder.catalogue) as database:
        token, is_heir = _identity(database)
        losses = database.execute("SELECT * FROM losses").fetchall() if token else []
        first_id = database.execute("SELECT id FROM events WHERE number = 1").fetchone()
        oldest = database.execute("SELECT id FROM events ORDER BY number LIMIT 1").fetchone()
        missing = {
            name
            for name in {spell.newest_meteor for spell in spells}
            if name and not database.execute("SELECT 1 FROM events WHERE id = ?", (name,)).fetchone()
        }
    missing = {name for name in missing if first_id or not oldest or name > oldest[0]}  # the others have aged out
    return [
        spell
        for spell in spells
        if (spell.catalogue == token if spell.catalogue else is_heir)
        and spell.newest_meteor not in missing
        and not any(
            begin <= spell.end_time and spell.begin_time <= end and spell.stored_time < noticed
            for begin, end, noticed in losses
        )
    ]


def _identity(database: sqlite3.Connection) -> tuple[str | None, bool]:
    """A catalogue that has only been read since an upgrade has no token yet."""
    has_one = database.execute("SELECT 1 FROM sqlite_master WHERE name = 'identity'").fetchone()
    return (has_one and database.execute("SELECT * FROM identity").fetchone()) or (None, True)
