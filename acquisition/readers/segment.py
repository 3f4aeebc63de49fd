"""The segments in which a station keeps a compressed stream."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from acquisition.camera import Frame
from acquisition.readers.recording import Numbered, Recording, explained, require_size
from acquisition.segments import Segment
from acquisition.sites import camera_of


@dataclass(frozen=True, kw_only=True)
class SegmentRecording(Recording):
    segment: Segment

    def _read(self, start: int) -> Numbered:
        due, indexes = start, self.segment.indexes
        for index, frame in self.segment.read(indexes[start:]):
            yield from ((missing, None) for missing in range(due, index - indexes.start))
            due = index - indexes.start + 1
            yield due - 1, frame
        yield from ((missing, None) for missing in range(due, self.frames))

    def frames_between(self, after_time: float, before_time: float) -> Iterator[Frame]:
        with explained(self.path):
            yield from self.segment.frames_between(after_time, before_time)


def open_segment(path: Path) -> Recording:
    segment = Segment.at(path)
    width, height, period_s, top_counts = segment.format
    return SegmentRecording(
        path=path,
        kind="video",
        camera=camera_of(segment.camera),
        size=require_size(path, width, height),
        frames=len(segment.indexes),
        first_time=segment.first.time,
        last_time=segment.last.time,
        frame_period_s=period_s or 0,
        saturation_counts=top_counts,
        clock="host",
        time_source="the table beside it gives each frame's time",
        segment=segment,
    )
