"""Feeds streams of files to the pipeline, and keeps the tally."""

import gc
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial

from acquisition import VidError, VidReader
from daemon.batch.streams import Recording, Stream, frames_between
from daemon.config.settings import Settings
from daemon.errors import tell
from daemon.lines import counted, readable_line
from daemon.messaging.messages import Body
from daemon.pipeline.pipeline import Pipeline
from daemon.stopping import StopRequest
from daemon.storage.catalogue import Catalogue

TALLIED_READINGS = ("frames_searched", "frames_unsearched", "events", "events_found_again", "snippets_failed")


class Search:
    def __init__(
        self, catalogue: Catalogue, settings: Settings, stop: StopRequest, progress: Callable[[int], None]
    ) -> None:
        self._catalogue = catalogue
        self._settings = settings
        self._stop = stop
        self._progress = progress
        self._frames_done = 0
        self.tally: Counter[str] = Counter()
        gc.freeze()  # spares every full collection, and the exit, a walk over all that was imported

    def search(self, stream: Stream) -> None:
        """Each stream gets a new detector, so that its events do not depend on what else was given."""
        first, read_stored = stream[0], partial(frames_between, stream)
        pipeline = Pipeline(self._catalogue, first.camera, self._settings, first.size, _show, read_stored, live=False)
        with closing(pipeline):
            for recording in stream:
                try:
                    self._search_file(recording, pipeline)
                except VidError as error:  # it was deleted or spoilt after it was listed
                    tell(str(error))
                    self.tally["files_failed"] += 1
            pipeline.end_stream()
            readings = pipeline.readings()
        self.tally.update({name: readings[name] for name in TALLIED_READINGS})
        if readings["frames_unsearched"] and not self._stop.requested():
            tell(
                f"{first.path}: {counted(readings['frames_unsearched'], 'frame')} went unsearched, too few to learn "
                "the background from. Give the files before and after it too."
            )

    def summary(self) -> str:
        extras = {
            "frames_damaged": "damaged frames skipped",
            "frames_unsearched": "frames unsearched",
            "events_found_again": "events already in the catalogue",
            "snippets_failed": "snippets not written",
        }
        searched, events = counted(self.tally["frames_searched"], "frame"), counted(self.tally["events"], "new event")
        notes = "".join(f"; {words}: {self.tally[name]:,}" for name, words in extras.items() if self.tally[name])
        return f"searched {searched} and stored {events} in {self._catalogue.folder.root}{notes}."

    def _search_file(self, recording: Recording, pipeline: Pipeline) -> None:
        if self._stop.requested():
            return
        with VidReader(recording.path) as reader:
            for done, frame in enumerate(reader, start=self._frames_done + 1):
                pipeline.push(frame)
                self._progress(done)
                if self._stop.requested():
                    break
            if reader.damaged_frames:
                tell(f"{recording.path}: skipped {counted(reader.damaged_frames, 'damaged frame')}.")
                self.tally["frames_damaged"] += reader.damaged_frames
        self._frames_done += recording.frames


def _show(topic: str, body: Body) -> None:
    if topic == "event":
        with suppress(BrokenPipeError):  # the catalogue is the result, so `| head` must not end the search
            print(readable_line(topic, body), flush=True)
