import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from dataclasses import asdict
from itertools import islice
from pathlib import Path

import pytest

from daemon.errors import UserError
from daemon.storage.catalogue import FOLD_LOG_BYTES, Catalogue
from daemon.storage.catalogue_schema import CATALOGUE
from daemon.storage.folder import StationFolder
from daemon.storage.listing import stored_events
from daemon.storage.names import possible_ids, possible_names
from tests.daemon.support import START, event_record, made_up_event

NOBODY = 65534


def add(store, event_id, frames=10, **more):
    picks = asdict(made_up_event(frames=frames))["picks"]
    store.add_event(event_record(event_id, f"name of {event_id}", mle_db=float("nan"), picks=picks, **more))


def test_events_come_back_in_storage_order_and_text_stays_text(store):
    ids = ["z", "'); DROP TABLE events; --", *map(str, range(600))]
    for event_id in ids:
        add(store, event_id, frames=3)
    events = list(stored_events(store.folder))
    assert [(event.number, event.id) for event in events] == list(enumerate(ids, start=1))
    assert events[0].mle_db is None


def test_the_log_does_not_grow_without_end(store):
    for number in range(60):
        add(store, str(number), padding="." * (FOLD_LOG_BYTES // 16))
        store.sync()
    assert Path(f"{store.folder.catalogue}-wal").stat().st_size < 1.5 * FOLD_LOG_BYTES


def test_an_older_catalogue_is_migrated_and_a_newer_one_refused(tmp_path, monkeypatch):
    folder = StationFolder(tmp_path)
    with closing(Catalogue(folder)) as store:
        add(store, "old")
    with monkeypatch.context() as future:
        future.setitem(vars(CATALOGUE), "migrations", [*CATALOGUE.migrations, "ALTER TABLE events ADD shower TEXT"])
        Catalogue(folder).close()
        assert [event.id for event in stored_events(folder)] == ["old"]
    for use in (Catalogue, lambda folder: list(stored_events(folder))):
        with pytest.raises(UserError, match="Upgrade meteord"):
            use(folder)


def test_other_files_are_refused_and_left_alone(tmp_path):
    folder = StationFolder(tmp_path)
    with closing(sqlite3.connect(folder.catalogue)) as other:
        other.execute("CREATE TABLE birds (name)")
    for data, told in ((folder.catalogue.read_bytes(), "not a meteord catalogue"), (b"junk" * 500, "damaged")):
        folder.catalogue.write_bytes(data)
        with pytest.raises(UserError, match=told):
            Catalogue(folder)
        assert folder.catalogue.read_bytes() == data


@pytest.mark.parametrize("files", [[""], ["", "-wal"], ["", "-wal", "-shm"]], ids=["closed", "copied", "crashed"])
def test_a_read_only_folder_can_be_listed(store, files):
    add(store, "only")
    if files == [""]:
        store.close()
    with tempfile.TemporaryDirectory(prefix="what? #1 ") as name:
        folder, user = StationFolder(Path(name)), os.geteuid()
        for suffix in files:
            shutil.copyfile(f"{store.folder.catalogue}{suffix}", f"{folder.catalogue}{suffix}")
            Path(f"{folder.catalogue}{suffix}").chmod(0o444)
        folder.root.chmod(0o555)
        os.seteuid(user or NOBODY)  # permissions do not bind root
        try:
            assert [event.id for event in stored_events(folder)] == ["only"]
        finally:
            os.seteuid(user)


def test_ids_and_names():
    assert list(islice(possible_ids("02F", START + 0.25), 2)) == [
        "02F_20261007_010012_250",
        "02F_20261007_010012_250_2",
    ]
    names = list(islice(possible_names("02F", START + 0.9), 27))
    assert (names[0], names[26]) == ("ev_20261007_010012A_02F", "ev_20261007_010012AA_02F")
