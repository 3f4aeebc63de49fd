"""Revises events beside whatever owns their catalogue."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from daemon.errors import UserError, cause
from daemon.pipeline.revising import Change, revise, write_files
from daemon.records import Event
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.storage.listing import require_catalogue


@contextmanager
def as_guest(folder: StationFolder) -> Iterator[Catalogue]:
    require_catalogue(folder)
    with closing(Catalogue(folder, is_guest=True)) as catalogue:
        yield catalogue
        catalogue.sync()


def revise_with_files(catalogue: Catalogue, event_id: str, change: Change) -> Event | None:
    """The files are made even if nothing changes, so that repeating a command that was cut short finishes it."""
    revised = revise(catalogue, event_id, change)
    if event := revised or catalogue.find(event_id):
        try:
            write_files(catalogue.folder, event)
        except OSError as error:
            raise UserError(
                f"event {event_id} is revised, but its files cannot be written ({cause(error)}). "
                f"Run this as the owner of {catalogue.folder.root}."
            ) from error
    return revised
