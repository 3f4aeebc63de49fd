"""Enters the outcomes of parts into the one catalogue, and keeps the tally."""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from functools import partial

from daemon.base.wording import counted
from daemon.errors import print_aside, tell
from daemon.formats.lines import readable_line
from daemon.pipeline.calibrating import SkyCalibration
from daemon.pipeline.event_recorder import EventRecorder
from daemon.pipeline.wiring import FrameSource, Outputs
from daemon.records import Record
from daemon.storage.calibrations import calibration_folder
from daemon.storage.catalogue import Catalogue
from daemon.storage.sky_log import add_sky_notes
from daemon.tools.process.part_search import PartOutcome
from daemon.tools.process.parts import Part, StreamJob
from daemon.tools.process.resume_log import ResumeLog
from daemon.tools.process.streams import frames_between
from meteord_client.files import drafted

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
        self._catalogue, self._outputs = catalogue, Outputs(catalogue, _show)
        self._last_number_before = catalogue.last_number()
        self._told: set[str] = set()
        self.tally: Counter[str] = Counter()

    @property
    def failed(self) -> bool:
        return bool(self.tally["problems"] or self._failures)

    @property
    def _failures(self) -> int:
        return self._outputs.counts.snippets_failed + self._outputs.counts.event_files_failed

    def enter(self, job: StreamJob, log: ResumeLog, part: Part, outcome: PartOutcome) -> None:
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
        failures_before = self._failures
        if outcome.events:
            with self._recorder(job) as recorder:
                for event in outcome.events:
                    # What two parts both found near their cut is no news to the user.
                    self.tally["events_stored_before"] += recorder.enter_event(event).number <= self._last_number_before
        if any(outcome.sky_notes):  # after its events, since a spell promises that they are stored
            add_sky_notes(self._catalogue.folder, outcome.sky_notes)
        self.tally.update(outcome.tally)
        if not (outcome.problems or outcome.tally["frames_unsearched"] or self._failures > failures_before):
            log.enter(part.begin, outcome.end)

    def recover(self, job: StreamJob) -> None:
        """A command that was killed may have stored events, and not yet written their files."""
        with self._recorder(job) as recorder:
            for event in self._catalogue.unannounced_events(str(job.stream[0].camera)):
                recorder.announcer.write_files(event)

    def complete(self, job: StreamJob) -> None:
        """Gives the events of parts that saw no stars the plates that other parts have found."""
        first, last = job.stream[0], job.stream[-1]
        end_time = last.last_time + (last.length_error * last.frames + 2) * last.frame_period_s
        due = self._catalogue.ids_with_calibration_due(str(first.camera), first.first_time, end_time)
        # Made-up times are the same in every undated recording, so they cannot tell whose plate is whose.
        if due and job.settings.calibration.enabled and first.clock != "suspect":
            folders = [calibration_folder(self._catalogue.folder)]
            sky = SkyCalibration(
                job.settings, FrameSource(first.camera, first.size, kind=first.kind), folders, live=False
            )
            with closing(sky), self._recorder(job) as recorder:
                recorder.announcer.complete(first.first_time, end_time, sky.completed_from_store)

    def summary(self) -> str:
        tally = self.tally + Counter(asdict(self._outputs.counts))
        searched, events = counted(tally["frames_searched"], "frame"), counted(tally["events"], "new event")
        notes = "".join(f"; {words}: {tally[name]:,}" for name, words in _SUMMARY_EXTRAS.items() if tally[name])
        return f"searched {searched} and stored {events} in {self._catalogue.folder.root}{notes}."

    @contextmanager
    def _recorder(self, job: StreamJob) -> Iterator[EventRecorder]:
        """A new one takes what is in the catalogue for an earlier search, and so stores no meteor twice."""
        first = job.stream[0]
        source = FrameSource(first.camera, first.size, partial(frames_between, job.stream), first.kind)
        with closing(EventRecorder(self._outputs, source, job.settings)) as recorder:
            yield recorder
            recorder.end_stream()


def _show(topic: str, record: Record) -> None:
    if topic == "event":
        print_aside(readable_line(record))
