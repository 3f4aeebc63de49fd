"""The slow part of storing an event, beside the frame loop: the disk, its ev and ECSV files, and its message."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from daemon.config.calibration import CatalogueSettings
from daemon.errors import UserError, described, tell
from daemon.pipeline.revising import Change, delete_files, revise, under_its_review, write_files
from daemon.pipeline.wiring import Outputs
from daemon.pipeline.worker import Worker
from daemon.records import Event, SnippetReady
from daemon.storage.names import event_files_folder, thumbnail_path
from daemon.storage.set_aside import set_aside


class EventAnnouncer:
    """Its jobs are done in order, so nothing about an event is announced before the event."""

    def __init__(self, outputs: Outputs, camera: str, limits: CatalogueSettings) -> None:
        self._outputs, self._catalogue, self._camera, self._limits = outputs, outputs.catalogue, camera, limits
        self._files_are_failing = False
        self.worker = Worker("announcer", max_jobs=1000)

    def announce_event(self, event: Event) -> None:
        self.worker.submit(partial(self._announce_event, event))

    def announce_update(self, event: Event) -> None:
        self.worker.submit(partial(self._publish, "update", event))

    def secure_alerts(self) -> None:
        """So that they are ended after a power cut too."""
        self.worker.submit(self._catalogue.sync)

    def announce_snippet(self, event_id: str, path: Path) -> None:
        self.worker.submit(partial(self._announce_snippet, event_id, path))

    def complete(self, begin_time: float, end_time: float, completed: Change) -> None:
        """Has `completed` give directions and magnitudes to each event of that span that lacks them."""
        self.worker.submit(partial(self._complete, begin_time, end_time, completed))

    def doubt(self, begin_time: float, end_time: float, warning: str) -> None:
        """Puts a warning on the calibrated events of a span."""
        self.worker.submit(partial(self._doubt, begin_time, end_time, warning))

    def write_files(self, event: Event) -> None:
        """A failure is counted and stops nothing, since the catalogue has the event."""
        if not self._outputs.writes_event_files or event.kind != "meteor":
            return
        folder = event_files_folder(self._catalogue.folder, event.name)
        try:
            write_files(self._catalogue.folder, event)
            self._files_are_failing = False
        except Exception as error:  # or the event would come up again at each start
            if not self._files_are_failing:
                tell(
                    f"{folder}: cannot write ev and ECSV files ({described(error)}). `meteord export` can do so later."
                )
            self._outputs.counts.event_files_failed += 1
            self._files_are_failing = True

    def _announce_event(self, event: Event) -> None:
        with self._survived(event.id, "announced"):
            self._publish("event", event)
        self._catalogue.mark_announced(event.id)
        for old in self._catalogue.delete_oldest(self._limits.max_events, self._limits.max_other_events):
            delete_files(self._catalogue.folder, old)
            if old.snippet and old.kind != "meteor":
                with suppress(OSError):
                    Path(old.snippet).unlink()
            with suppress(OSError):
                (thumbnail := thumbnail_path(self._catalogue.folder, old.name)).unlink()
                thumbnail.parent.rmdir()

    def _announce_snippet(self, event_id: str, path: Path) -> None:
        if event := self._catalogue.find(event_id):
            self.write_files(event)  # an ev file numbers its frames as the snippet does, which was only foreseen
        self._outputs.announce("snippet", SnippetReady(id=event_id, path=str(path.absolute())))
        self._catalogue.mark_snippet_cut(event_id)

    def _complete(self, begin_time: float, end_time: float, completed: Change) -> None:
        def if_due(event: Event) -> Event | None:
            return completed(event) if event.calibration and event.calibration.zero_point_mag is None else None

        for event_id in self._catalogue.ids_with_calibration_due(self._camera, begin_time, end_time):
            with self._survived(event_id, "given its place on the sky"):
                self._revise(event_id, if_due)

    def _doubt(self, begin_time: float, end_time: float, warning: str) -> None:
        def doubted(event: Event) -> Event | None:
            used = event.calibration
            return event.changed(calibration=used.changed(warning=warning)) if used and used.plate else None

        for event in self._catalogue.events_during(self._camera, begin_time, end_time, self._catalogue.last_number()):
            if event.end_time >= begin_time:
                self._revise(event.id, doubted)

    @contextmanager
    def _survived(self, event_id: str, step: str) -> Iterator[None]:
        """A fault of the disk ends the process, and the next one tries again. Any other would end them all."""
        try:
            yield
        except (UserError, OSError):
            raise
        except Exception as error:
            reason = f"event {event_id} is stored, but could not be {step} ({described(error)})"
            set_aside(self._catalogue.folder, event_id, reason, error)

    def _revise(self, event_id: str, change: Change) -> None:
        if event := revise(self._catalogue, event_id, under_its_review(change)):
            self._publish("update", event)

    def _publish(self, topic: str, event: Event) -> None:
        self._catalogue.sync()
        self.write_files(event)
        self._outputs.announce(topic, event)
