"""Opens a catalogue for reading."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from daemon.storage import listing
from daemon.storage.folder import StationFolder
from daemon.storage.schema import explained


@contextmanager
def opened_for_reading(folder: StationFolder) -> Iterator[sqlite3.Connection]:
    with explained(folder.catalogue), ExitStack() as stack:
        if hasattr(listing, "opened_for_reading"):
            yield stack.enter_context(listing.opened_for_reading(folder))
        else:
            yield listing._open_for_reading(folder.catalogue.absolute(), stack)
