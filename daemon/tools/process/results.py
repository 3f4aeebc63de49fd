"""Enters the outcomes of parts into the one catalogue, and keeps the tally."""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial

from daemon.base.files import drafted
from daemon.base.wording import counted
from daemon.errors import tell
from daemon.formats.lines import readable_line
from daemon.pipeline.calibrating import SkyCalibration
from daemon.pipeline.event_file_writer import EventFileWriter
from daemon.pipeline.event_recorder import EventRecorder
from daemon.pipeline.snippets import SnippetCutter
from daemon.records.maps import Body
from daemon.storage.calibrations import calibration_folder
from daemon.storage.catalogue import Catalogue
from daemon.tools.process.part_search import PartOutcome
from daemon.tools.process.parts import Part, StreamJob
from daemon.tools.process.resume_log import ResumeLog
from daemon.tools.process.streams import frames_between

_FAILURES = ("snippets_failed", "event_files_failed")
_SUMMARY_EXTRAS = {
    "frames_searched_before": "frames searched by an earlier command",
    "frames_damaged": "damaged frames skipped",
    "frames_unsearched": "frames unsearched",
    "events_stored_before": "events already in the catalogue",
    "snippets_failed": "snippets not written",
    "event_files_failed": "events without their ev and ECSV files",
    "problems": "problems named above",
}


class Results:
    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._last_number_before = catalogue.last_number()
        self._told: set[str] = set()
        self.tally: Counter[str] = Counter()

    @property
    def failed(self) -> bool:
        return any(self.tally[name] for name in ("problems", *_FAILURES))

    def enter(self, job: StreamJob, journal: ResumeLog, part: Part, outcome: PartOutcome) -> None:
        """The part is marked as searched last of all, and only if nothing went wrong with it."""
        for problem in dict.fromkeys(outcome.problems):
            if problem not in self._told:  # the parts on both sides of a cut may meet it
                self._told.add(problem)
                self.tally["problems"] += 1
                tell(problem)
        for note in outcome.notes:
            tell(note)
        # In reverse order of names, which puts each array before the JSON file that makes it count.
        for name, content in sorted(outcome.calibrations.items(), reverse=True):
            with drafted(calibration_folder(self._catalogue.folder) / name) as draft:
                draft.write_bytes(content)
        failures = sum(self.tally[name] for name in _FAILURES)
        if outcome.events:
            with self._ledger(job) as ledger:
                for event in outcome.events:
                    ledger.adopt(event)
        self.tally.update(outcome.tally)
        failures -= sum(self.tally[name] for name in _FAILURES)
        if not (outcome.problems or outcome.tally["frames_unsearched"] or failures):
            journal.enter(part.begin, outcome.end)

    def recover(self, job: StreamJob) -> None:
        """A command that was killed may have stored events, and not yet written their files."""
        counts = {"event_files_failed": 0}
        filing = EventFileWriter(self._catalogue, job.settings.catalogue, True, counts)
        for event in self._catalogue.unannounced_events(str(job.stream[0].camera)):
            filing.write(event)
        self.tally.update(counts)

    def complete(self, job: StreamJob) -> None:
        """Gives the events of parts that saw no stars the plates that other parts have found."""
        first, last = job.stream[0], job.stream[-1]
        end_time = last.last_time + (last.length_error * last.frames + 2) * last.frame_period_s
        due = self._catalogue.ids_with_calibration_due(str(first.camera), first.first_time, end_time)
        # Made-up times are the same in every undated recording, so they cannot tell whose plate is whose.
        if due and job.settings.calibration.enabled and first.clock != "suspect":
            folders = [calibration_folder(self._catalogue.folder)]
            sky = SkyCalibration(job.settings, first.camera, first.size, folders, live=False)
            with closing(sky), self._ledger(job) as ledger:
                ledger.complete(first.first_time, end_time, sky.completed_from_store)

    def summary(self) -> str:
        searched, events = counted(self.tally["frames_searched"], "frame"), counted(self.tally["events"], "new event")
        notes = "".join(
            f"; {words}: {self.tally[name]:,}" for name, words in _SUMMARY_EXTRAS.items() if self.tally[name]
        )
        return f"searched {searched} and stored {events} in {self._catalogue.folder.root}{notes}."

    @contextmanager
    def _ledger(self, job: StreamJob) -> Iterator[EventRecorder]:
        """A new one takes what is in the catalogue for an earlier search, and so stores no meteor twice."""
        camera, settings = job.stream[0].camera, job.settings

        def on_event(event_id: str) -> None:
            # What two parts both found near their cut is no news to the user.
            self.tally["events_stored_before"] += self._catalogue.event(event_id)["number"] <= self._last_number_before
            if settings.snippets.enabled:
                cutter.order(event_id)

        ledger = EventRecorder(
            self._catalogue, str(camera), settings.detection, _show, on_event, limits=settings.catalogue
        )
        read_stored = partial(frames_between, job.stream)
        cutter = SnippetCutter(self._catalogue, camera, settings, read_stored, ledger.announce_snippet)
        with closing(ledger.worker), closing(cutter.worker):
            yield ledger
            cutter.end_stream()
            ledger.end_stream()
        self.tally.update(ledger.counts | cutter.counts)


def _show(topic: str, body: Body) -> None:
    if topic == "event":
        with suppress(BrokenPipeError):  # the catalogue is the result, so `| head` must not end the search
            print(readable_line(topic, body), flush=True)
