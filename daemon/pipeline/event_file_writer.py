"""Keeps each meteor's ev and ECSV files beside the catalogue, and both within their limits."""

from contextlib import suppress

from daemon.config.calibration import CatalogueSettings
from daemon.errors import cause, tell
from daemon.formats.ecsv import ecsv_name
from daemon.formats.ev import ev_name
from daemon.formats.event_files import write_event_files
from daemon.records.maps import Body
from daemon.storage.catalogue import Catalogue
from daemon.storage.names import event_files_folder


class EventFileWriter:
    """Failures are added to `counts`. They stop nothing, since the catalogue has the event."""

    def __init__(self, catalogue: Catalogue, limits: CatalogueSettings, writes: bool, counts: dict[str, int]) -> None:
        self._catalogue = catalogue
        self._limits = limits
        self._writes = writes
        self._counts = counts
        self._failing = False

    def write(self, event: Body) -> None:
        if not self._writes or event["kind"] != "meteor":
            return
        folder = event_files_folder(self._catalogue.folder, event["name"])
        try:
            write_event_files(event, folder)
        except OSError as error:
            if not self._failing:
                tell(f"{folder}: cannot write ev and ECSV files ({cause(error)}). `meteord export` can do so later.")
            self._counts["event_files_failed"] += 1
            self._failing = True
        else:
            self._failing = False

    def keep_within_limits(self) -> None:
        for event in self._catalogue.delete_oldest(self._limits.max_events, self._limits.max_other_events):
            folder = event_files_folder(self._catalogue.folder, event["name"])
            with suppress(OSError):
                for name in (ev_name(event), ecsv_name(event)):
                    (folder / name).unlink(missing_ok=True)
                folder.rmdir()  # if that was its last
