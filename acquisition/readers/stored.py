"""Plain VID files and segments, as a station keeps them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from acquisition.camera import Frame
from acquisition.readers.recording import Numbered, Recording, cut_short, explained, require_size
from acquisition.stored import StoredFile, open_stored

_TABLE = "the table beside it gives each frame's time"


@dataclass(frozen=True, kw_only=True)
class StoredRecording(Recording):
    file: StoredFile

    def _read(self, start: int) -> Numbered:
        position = start - 1
        for position, frame in islice(self.file.numbered(start), max(self.frames - start, 0)):
            yield position, frame
        if position + 1 < self.frames:
            raise cut_short(self.path, position + 1)

    def frames_between(self, after_time: float, before_time: float) -> Iterator[Frame]:
        with explained(self.path):
            yield from self.file.frames_between(after_time, before_time)


def open_as_recording(path: Path, is_segment: bool) -> Recording:
    file = open_stored(path, is_segment)
    format, extent = file.format, file.extent()
    # A crash leaves a file cut, and so does a camera that is still recording; neither is a fault of the file.
    notes = ("the file is cut inside its last frame, so the frames before that are searched",) * extent.is_cut
    recording = StoredRecording(
        path=path,
        kind=format.kind,
        camera=extent.camera,
        size=require_size(path, *format.size),
        frames=extent.frames,
        first_time=extent.first_time,
        last_time=extent.last_time,
        frame_period_s=format.period_s or 0,
        saturation_counts=format.top_counts,
        notes=notes,
        file=file,
    )
    return replace(recording, clock="host", time_source=_TABLE) if is_segment else recording
