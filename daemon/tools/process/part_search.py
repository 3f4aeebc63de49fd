"""Searches one part. It writes to a scratch folder only, so a part can be abandoned or repeated at any moment."""

import math
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from acquisition import Frame
from acquisition.readers import RecordingError
from acquisition.times.stamps import NEW_STREAM_FRAMES
from daemon.base.ahead import read_ahead
from daemon.base.wording import counted
from daemon.config.loading import overruled
from daemon.errors import UserError, cause
from daemon.pipeline.pipeline import Pipeline
from daemon.pipeline.wiring import FrameSource, Outputs
from daemon.records import Event
from daemon.records.cues import Look
from daemon.storage.calibrations import calibration_folder, files_in
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.storage.listing import stored_events
from daemon.storage.sky_log import SkyNotes, spells_between, views_between
from daemon.tools.process.parts import LEAD_FRAMES, Part, longest_tail_frames, offsets_of
from daemon.tools.process.streams import OnePass

# Two searches may disagree on where a meteor begins. So near a cut both keep it, and the catalogue takes it once.
SHARED_FRAMES = 12
_AHEAD_FRAMES, _CLIP_S = 16, 30
_ASK_EVERY_FRAMES = 16  # whether the part's meteors are over; seldom, so that the answer does not hang on timing

# Told how many of the part's frames are done, it answers whether to stop early.
Watch = Callable[[int], bool]


@dataclass
class PartOutcome:
    """The part was searched from its `begin` up to `end`."""

    end: int
    events: list[Event] = field(default_factory=list)
    held: list[Event] = field(default_factory=list)
    looks: list[Look] = field(default_factory=list)
    calibrations: dict[str, bytes] = field(default_factory=dict)  # files, by their paths within calibration/
    sky_notes: SkyNotes = field(default_factory=lambda: SkyNotes([], []))
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    tally: Counter[str] = field(default_factory=Counter)


def search_part(part: Part, watch: Watch = lambda done: False) -> PartOutcome:
    outcome = PartOutcome(part.end)
    try:
        if part.cues:
            return _look(part, watch)
        with tempfile.TemporaryDirectory(prefix="meteord-part-") as scratch:
            _PartSearch(part, outcome, watch).search(StationFolder(Path(scratch)))
    except UserError as error:
        outcome.problems.append(str(error))
    except Exception as error:  # one odd recording must not stop an archive
        outcome.problems.append(
            f"{part.first_path}: the search failed ({type(error).__name__}: {cause(error)}). "
            "Check the free memory and the room for temporary files, and repeat the command."
        )
    return outcome


def _look(part: Part, watch: Watch) -> PartOutcome:
    from daemon.pipeline.lookout import look_for

    assert part.calibrations
    first = part.recordings[0]
    source = FrameSource(first.camera, first.size, OnePass(part.recordings).between, first.kind)
    looked = look_for(part.cues, source, part.settings, (part.calibrations, part.known), lambda done: not watch(done))
    return PartOutcome(part.end, held=looked.found, looks=looked.looks, calibrations=looked.calibrations)


class _PartSearch:
    def __init__(self, part: Part, outcome: PartOutcome, watch: Watch) -> None:
        self._part, self._outcome, self._watch = part, outcome, watch
        self._neighbours: dict[int, float] = {}  # by seq, the times of the frames whose meteors are another part's
        self._own_span = math.inf, -math.inf
        self._damaged: Counter[Path] = Counter()

    def search(self, folder: StationFolder) -> None:
        part, outcome, first = self._part, self._outcome, self._part.recordings[0]
        settings = overruled(
            overruled(part.settings, "snippets", enabled=False), "station", search_threads=part.threads
        )
        settings = settings.model_copy(update={"catalogue": type(settings.catalogue)()})  # limits are the result's
        is_clip = sum(each.frames * each.frame_period_s for each in part.recordings) < _CLIP_S and not part.holds_weak
        with closing(Catalogue(folder)) as catalogue:
            source, outputs = (
                FrameSource(first.camera, first.size, kind=first.kind, is_clip=is_clip),
                Outputs(catalogue, writes_event_files=False, hold=outcome.held.append if part.holds_weak else None),
            )
            pipeline = Pipeline(source, outputs, settings, live=False, calibrations=part.calibrations)
            with closing(pipeline):
                self._feed(pipeline)
                pipeline.end_stream()
                self._count(pipeline.readings().frames_unsearched)
        own = [event for event in stored_events(folder) if self._is_own(event)]
        outcome.events = sorted(own, key=lambda event: (event.begin_time, event.picks[0].x))
        outcome.sky_notes = self._own_notes(folder)
        outcome.held = [event for event in outcome.held if self._is_own(event)]
        outcome.calibrations = files_in(calibration_folder(folder))

    def _feed(self, pipeline: Pipeline) -> None:
        part, outcome = self._part, self._outcome
        tail_frames, longest_tail, last_own_time = 0, longest_tail_frames(part.recordings), math.inf
        may_be_blind = part.recordings[0].kind != "ff"  # a block's frames share its mean, and so seem frozen
        for index, frame in self._frames(pipeline):
            if self._watch(min(max(index - part.begin, 0), part.frames)) and index < outcome.end:
                outcome.end = max(index, part.begin)
            if index < part.begin - SHARED_FRAMES or tail_frames >= SHARED_FRAMES:
                self._neighbours[frame.seq] = frame.time
            else:
                last_own_time = frame.time
            pipeline.push(frame)
            outcome.tally["frames_searched"] += part.begin <= index < outcome.end
            if part.begin <= index < outcome.end:
                outcome.tally["frames_blind"] += may_be_blind and pipeline.is_blinded
                self._own_span = min(self._own_span[0], frame.time), max(self._own_span[1], frame.time)
            if outcome.end == part.begin:
                return
            if index >= outcome.end:
                tail_frames += 1
                asking = tail_frames > SHARED_FRAMES and tail_frames % _ASK_EVERY_FRAMES == 0
                if tail_frames > longest_tail or (asking and (pipeline.settle() or -math.inf) > last_own_time):
                    return

    def _frames(self, pipeline: Pipeline) -> Iterator[tuple[int, Frame]]:
        part, last_seq, last_time = self._part, 0, -math.inf
        for recording, offset in zip(part.recordings, offsets_of(part.recordings), strict=False):
            offset += part.offset
            opening = True
            try:
                numbered = iter(recording.read(max(part.begin - LEAD_FRAMES - offset, 0)))
                for position, frame in read_ahead(numbered, _AHEAD_FRAMES) if part.threads > 1 else numbered:
                    index = offset + min(position, recording.frames - 1)  # its length may be an estimate
                    if frame is None:
                        self._damaged[recording.path] += part.begin <= index < self._outcome.end
                        continue
                    # After an overlap of files or a change of rate, a meteor that goes on is known to be stored.
                    changes_rate = frame.seq - last_seq > NEW_STREAM_FRAMES and frame.time - last_time < 1
                    if (opening and frame.time <= last_time) or changes_rate:
                        pipeline.end_stream()
                    opening, last_seq, last_time = False, frame.seq, frame.time
                    yield index, frame
            except RecordingError as error:
                self._outcome.problems.append(str(error))

    def _is_own(self, event: Event) -> bool:
        if self._outcome.end == self._part.begin:
            return False
        first, period_s = event.picks[0], max(event.period_s, self._part.recordings[0].frame_period_s)
        # Frame numbers repeat where a camera was restarted, so the time must agree too.
        return not abs(first.time - self._neighbours.get(first.seq, math.inf)) < 3 * period_s

    def _own_notes(self, folder: StationFolder) -> SkyNotes:
        first_time, last_time = self._own_span
        spells = [
            spell.changed(begin_time=max(spell.begin_time, first_time), end_time=min(spell.end_time, last_time))
            for spell in spells_between(folder, -math.inf, last_time)
            if spell.end_time > first_time
        ]
        return SkyNotes(spells, views_between(folder, -math.inf, math.inf))

    def _count(self, frames_unsearched: int) -> None:
        outcome = self._outcome
        for path, frames in (+self._damaged).items():
            outcome.notes.append(f"{path}: skipped {counted(frames, 'damaged frame')}.")
            outcome.tally["frames_damaged"] += frames
        if frames_unsearched := min(frames_unsearched, outcome.tally["frames_searched"]):
            outcome.tally["frames_unsearched"] = frames_unsearched
            outcome.tally["frames_searched"] -= frames_unsearched
            outcome.notes.append(
                f"{self._part.first_path}: {counted(frames_unsearched, 'frame')} went unsearched, too few to learn "
                "the background from. Give the files before and after it too."
            )
