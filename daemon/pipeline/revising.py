"""How a stored event changes: a revision is stored, and its files are then made from that."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from acquisition.retrying import retried
from daemon.formats.ecsv import ecsv_name, ecsv_text
from daemon.formats.ev import ev_name, ev_text
from daemon.formats.reviews import reviewed, unreviewed
from daemon.formats.text import write_text
from daemon.records import Event
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.storage.names import event_files_folder
from meteord_client.files import sync_to_disk

Change = Callable[[Event], Event | None]
_STORES_OWN = {"version", "id", "number", "name", "snippet", "begin_time", "end_time", "revision"}


def revise(catalogue: Catalogue, event_id: str, change: Change) -> Event | None:
    """None if the change leaves it as it is. Its old files go where the new ones will have other names."""
    while (old := catalogue.find(event_id)) and (new := change(old)):
        if new.model_dump(exclude=_STORES_OWN) == old.model_dump(exclude=_STORES_OWN):
            break
        if stored := catalogue.add_revision(old, new):
            delete_files(catalogue.folder, old, but_those_of=stored)
            return stored
    return None


def under_its_review(change: Change) -> Change:
    """A change of what was measured, which leaves a person's word as it stands."""

    def changed(event: Event) -> Event | None:
        measured = change(unreviewed(event))
        return measured and reviewed(measured, event.review)

    return changed


def write_files(folder: StationFolder, event: Event) -> None:
    """A meteor's ev and ECSV files, unless they are so already. Raises OSError."""
    for path, text_of in zip(_paths(folder, event), (ev_text, ecsv_text), strict=False):
        text = text_of(event)
        with suppress(OSError, ValueError):
            if path.read_text(encoding="utf-8") == text:
                retried(partial(sync_to_disk, path))  # a crash may have come between its writing and this
                continue
        retried(partial(write_text, path, text))
        retried(partial(sync_to_disk, path))


def delete_files(folder: StationFolder, event: Event, but_those_of: Event | None = None) -> None:
    with suppress(OSError, ValueError):
        staying = _paths(folder, but_those_of) if but_those_of else []
        for path in (path for path in _paths(folder, event) if path not in staying):
            path.unlink(missing_ok=True)
        event_files_folder(folder, event.name).rmdir()  # if that was its last


def _paths(folder: StationFolder, event: Event) -> list[Path]:
    names = (ev_name(event), ecsv_name(event)) if event.kind == "meteor" else ()
    return [event_files_folder(folder, event.name) / name for name in names]
