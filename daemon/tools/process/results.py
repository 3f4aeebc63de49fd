"""Enters the outcomes of parts into the one catalogue, and keeps the tally."""

import re
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from functools import partial

from acquisition.readers.ff_block import FFBlock
from daemon.base.wording import counted
from daemon.errors import print_aside, printable, tell
from daemon.formats.lines import readable_line
from daemon.formats.reviews import unreviewed
from daemon.pipeline.calibrating import SkyCalibration
from daemon.pipeline.event_recorder import EventRecorder
from daemon.pipeline.fitting import digest_of
from daemon.pipeline.wiring import FrameSource, Outputs
from daemon.records import Event, Record
from daemon.records.events import RETRACTED, SourceBlock
from daemon.storage.calibrations import calibration_folder, store_files
from daemon.storage.catalogue import Catalogue
from daemon.storage.held import HeldTracks
from daemon.storage.listing import other_settings_count
from daemon.storage.sky_log import SkyNotes, replace_spells, spells_recorded_during
from daemon.storage.vouching import add_vouched_notes, vouched
from daemon.tools.process.part_search import PartOutcome
from daemon.tools.process.parts import Part, StreamJob
from daemon.tools.process.resume_log import ResumeLog
from daemon.tools.process.streams import Stream, frames_between

_SUMMARY_EXTRAS = {
    "frames_searched_before": "frames searched by an earlier command",
    "frames_damaged": "damaged frames skipped",
    "frames_unsearched": "frames unsearched",
    "frames_blind": "frames too black, bright, frozen or cloudy to show a meteor",
    "events_stored_before": "events already in the catalogue",
    "events_replaced": "events measured anew",
    "events_moved": "events given another site",
    "events_retracted": "events retracted",
    "snippets_failed": "snippets not written",
    "event_files_failed": "events without their ev and ECSV files",
    "problems": "problems named above",
}


class Results:
    def __init__(self, catalogue: Catalogue, replaces: bool = False, holds_weak: bool = False) -> None:
        self.replaces, self.holds_weak, self._began_time = replaces, holds_weak, time.time()
        self._replaced: set[str] = set()
        self._retracted: set[str] = set()
        self._catalogue, self.outputs = catalogue, Outputs(catalogue, _show)
        self._last_number_before = catalogue.last_number()
        self.held = HeldTracks(catalogue.folder)
        self._told: set[str] = set()
        self.tally: Counter[str] = Counter()

    @property
    def failed(self) -> bool:
        return bool(self.tally["problems"] or self._failures)

    @property
    def _failures(self) -> int:
        return self.outputs.counts.snippets_failed + self.outputs.counts.event_files_failed

    def enter(self, job: StreamJob, log: ResumeLog, part: Part, outcome: PartOutcome) -> None:
        """The part is marked as searched last of all, and only if nothing went wrong with it."""
        self.enter_beside_events(outcome)
        failures_before = self._failures
        if outcome.events:
            with self._recorder(job) as recorder:
                for event in outcome.events:
                    self._enter_event(job, recorder, _with_block(event, job.stream))
        if any(outcome.sky_notes):  # after its events, since a spell promises that they are stored
            self._enter_notes(outcome.sky_notes)
        self.tally.update(outcome.tally)
        if not (outcome.problems or outcome.tally["frames_unsearched"] or self._failures > failures_before):
            log.enter(part.begin, outcome.end)

    def enter_beside_events(self, outcome: PartOutcome) -> None:
        for problem in dict.fromkeys(outcome.problems):
            if problem not in self._told:  # the parts on both sides of a cut may meet it
                self._told.add(problem)
                self.tally["problems"] += 1
                tell(problem)
        for note in outcome.notes:
            tell(note)
        store_files(self._catalogue.folder, outcome.calibrations)
        for event in outcome.held:
            self.held.hold(event)

    def retract_the_rest(self, job: StreamJob) -> None:
        """What was stored for these frames, and has not been found again. Call it only if all were searched."""
        folder, camera, span = self._catalogue.folder, str(job.stream[0].camera), span_of(job)
        reason = "a later search of its frames did not find it"
        with self._recorder(job) as recorder:
            for event in self._catalogue.events_during(camera, *span, self._last_number_before):
                was_sought = self.holds_weak or not event.cued_by
                if was_sought and event.id not in self._replaced and _lies_within(event, span):
                    measured = unreviewed(event)
                    self._retracted |= {event.id} if measured.kind != RETRACTED else set()
                    anew = {"kind": RETRACTED, "reason": reason, "settings_digest": digest_of(job.settings)}
                    recorder.replace_event(event.id, measured.changed(**anew, shower=None, shower_chance=None))
        held = spells_recorded_during(folder, camera, span)
        stale = [spell for spell in held if spell.stored_time < self._began_time]
        beyond = [piece for spell in stale for piece in spell.cut_at(span) if not piece.is_within(span)]
        replace_spells(folder, stale, beyond)

    def found_again(self, event_id: str | None) -> bool:
        """Whether a cue has brought back what had just been retracted."""
        if is_back := event_id in self._retracted:
            self._retracted.discard(event_id or "")
            self.tally["events_replaced"] += 1
        return is_back

    def tell_of_other_settings(self, jobs: list[StreamJob]) -> None:
        folder, count = self._catalogue.folder, 0
        for job in jobs:
            count += other_settings_count(folder, str(job.stream[0].camera), span_of(job), digest_of(job.settings))
        if count and not self.replaces:
            tell(
                f"warning: {counted(count, 'stored event')} of these frames came from other settings or another "
                "release, and stayed so. Give --replace to put this search's measurements in their place."
            )
        if count := self.tally["offsets_dropped"]:
            tell(f"warning: {counted(count, 'event')} lost a clock's offset. If it still holds, run `meteord correct`.")

    def _enter_notes(self, notes: SkyNotes) -> None:
        """Where stored events stay as they are, so does their exposure, with what has been corrected in it."""
        folder, spells = self._catalogue.folder, notes.spells
        if spells and not self.replaces:
            span = min(spell.begin_time for spell in spells), max(spell.end_time for spell in spells)
            held = spells_recorded_during(folder, spells[0].camera, span)
            whole = vouched(folder, held)
            replace_spells(folder, [spell for spell in held if spell not in whole and spell.is_within(span)], [])
            older = self._catalogue.events_during(spells[0].camera, *span, self._last_number_before)
            is_counted = all(event.site for event in older)  # a flux would take the time, and not these meteors
            spells = [piece for spell in spells for piece in spell.outside(whole) if is_counted]
        add_vouched_notes(folder, notes._replace(spells=spells))

    def _enter_event(self, job: StreamJob, recorder: EventRecorder, event: Event) -> None:
        twin = recorder.stored_twin(event.picks) if self.replaces else None
        is_old = twin and twin.number <= self._last_number_before and twin.id not in self._replaced
        if twin and is_old and _lies_within(twin, span_of(job)):
            self._replaced.add(twin.id)
            self.tally.update(events_replaced=1, offsets_dropped=int(twin.clock_offset_s != 0))
            self.tally["events_moved"] += twin.site != event.site
            recorder.replace_event(twin.id, event)
            return
        # What two parts both found near their cut is no news to the user.
        stored = recorder.enter_event(event)
        self.tally["events_stored_before"] += (
            stored.number <= self._last_number_before and stored.id not in self._replaced
        )

    def recover(self, job: StreamJob) -> None:
        """A command that was killed may have stored events, and not yet written their files."""
        if self.replaces:
            self._catalogue.drop_damaged(str(job.stream[0].camera), *span_of(job))
            if self.holds_weak:
                self.held.forget(str(job.stream[0].camera), *span_of(job))
        with self._recorder(job) as recorder:
            for event in self._catalogue.unannounced_events(str(job.stream[0].camera)):
                recorder.announcer.write_files(event)

    def complete(self, job: StreamJob) -> None:
        """Gives the events of parts that saw no stars the plates that other parts have found."""
        first, end_time = job.stream[0], span_of(job)[1]
        due = self._catalogue.ids_with_calibration_due(str(first.camera), first.first_time, end_time)
        # Made-up times are the same in every undated recording, so they cannot tell whose plate is whose.
        if due and job.settings.calibration.enabled and first.clock != "suspect":
            folders = [calibration_folder(self._catalogue.folder)]
            sky = SkyCalibration(job.settings, source_of(job), folders, live=False)
            with closing(sky), self._recorder(job) as recorder:
                recorder.announcer.complete(first.first_time, end_time, sky.completed_from_store)

    def close(self) -> None:
        self.held.close()

    def summary(self) -> str:
        tally = self.tally + Counter(asdict(self.outputs.counts)) + Counter(events_retracted=len(self._retracted))
        searched, events = counted(tally["frames_searched"], "frame"), counted(tally["events"], "new event")
        notes = "".join(f"; {words}: {tally[name]:,}" for name, words in _SUMMARY_EXTRAS.items() if tally[name])
        return f"searched {searched} and stored {events} in {self._catalogue.folder.root}{notes}."

    @contextmanager
    def _recorder(self, job: StreamJob) -> Iterator[EventRecorder]:
        """A new one takes what is in the catalogue for an earlier search, and so stores no meteor twice."""
        with closing(EventRecorder(self.outputs, source_of(job), job.settings)) as recorder:
            yield recorder
            recorder.end_stream()


def source_of(job: StreamJob) -> FrameSource:
    first = job.stream[0]
    return FrameSource(first.camera, first.size, partial(frames_between, job.stream), first.kind)


def span_of(job: StreamJob) -> tuple[float, float]:
    first, last = job.stream[0], job.stream[-1]
    return first.first_time, last.last_time + (last.length_error * last.frames + 2) * last.frame_period_s


def _with_block(event: Event, stream: Stream) -> Event:
    """A pick's time lies one or two periods after its frame's, by its row."""
    began_time = event.picks[0].time - event.period_s / 2
    blocks = [each for each in stream if isinstance(each, FFBlock) and each.first_time <= began_time]
    if not blocks:
        return event
    block = next((each for each in blocks[-2:] if 0 <= event.picks[0].seq - each.counter < each.frames), blocks[-1])
    name = re.sub(r"\.(gz|bz2)$", "", block.path.name)
    path = str((block.archive or block.path).absolute())
    return event.changed(ff_block=SourceBlock(name=printable(name), fps=1 / block.frame_period_s, path=printable(path)))


def _lies_within(event: Event, span: tuple[float, float]) -> bool:
    """One that reaches beyond these frames was measured on more than they show."""
    return any(span[0] < picks[0].time and picks[-1].time <= span[1] for picks in (event.recorded_picks, event.picks))


def _show(topic: str, record: Record) -> None:
    if topic == "event":
        print_aside(readable_line(record))
