"""Splits streams into parts that can be searched apart, on one machine's cores or on a cluster.

A frame's index counts through its stream. A part answers for the meteors that begin from index `begin` up to `end`.
It reads from LEAD_FRAMES before that, to learn the sky, and on past `end` until those meteors are over.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path

from daemon.config.settings import Settings
from daemon.records import Event
from daemon.records.cues import SiteCue
from daemon.tools.process.streams import Stream

LEAD_FRAMES = 64
LONGEST_METEOR_S = 30
MIN_PART_FRAMES = 700  # the overlap would cost over a fifth of a shorter part
SHORT_PART_FRAMES = 2400  # the overlap costs 6%
LONG_PART_FRAMES = 24_000  # enough to learn a flat from
MAX_PART_FRAMES = 60_000  # a crash then costs a worker minutes at most

Span = tuple[int, int]


@dataclass(frozen=True)
class StreamJob:
    """A stream, and the spans of it that remain to be searched."""

    stream: Stream
    settings: Settings
    spans: Sequence[Span]

    @property
    def frames(self) -> int:
        return sum(end - begin for begin, end in self.spans)


@dataclass(frozen=True)
class Part:
    """All that a worker needs. `recordings` are those that it may read, and the first starts at index `offset`.

    A part with `cues` looks for those instead, beside the `known` events, and counts them as its frames.
    """

    job: int
    recordings: Stream
    offset: int
    begin: int
    end: int
    settings: Settings
    calibrations: Path | None
    threads: int = 1
    holds_weak: bool = False
    cues: Sequence[SiteCue] = ()
    known: Sequence[Event] = ()

    @property
    def frames(self) -> int:
        return self.end - self.begin

    @property
    def first_path(self) -> Path:
        return self.recordings[bisect_right(offsets_of(self.recordings), self.begin - self.offset) - 1].path


def offsets_of(stream: Stream) -> list[int]:
    """The index of each recording's first frame, and then the stream's length."""
    return list(accumulate((recording.frames for recording in stream), initial=0))


def longest_tail_frames(stream: Stream) -> int:
    return min(math.ceil(LONGEST_METEOR_S / stream[0].frame_period_s), MAX_PART_FRAMES) + 2 * LEAD_FRAMES


def usual_part_count(frames: int) -> int:
    """An even number. It takes no account of the workers, since a cut can change a meteor at the very limit."""
    part_frames = LONG_PART_FRAMES if frames >= 2 * LONG_PART_FRAMES else SHORT_PART_FRAMES
    return 2 * max(1, frames // (2 * part_frames))


def split(jobs: Sequence[StreamJob], count: int | None, calibrations: Path | None) -> list[Part]:
    """Into about `count` parts, or the usual number."""
    total_frames = sum(job.frames for job in jobs)
    part_frames = min(max(1, math.ceil(total_frames / (count or usual_part_count(total_frames)))), MAX_PART_FRAMES)
    parts = []
    for number, job in enumerate(jobs):
        offsets, tail_frames = offsets_of(job.stream), longest_tail_frames(job.stream)
        for span in job.spans:
            for begin, end in pairwise(_cuts(job.stream, offsets, span, part_frames)):
                first = bisect_right(offsets, max(begin - LEAD_FRAMES, 0)) - 1
                recordings = tuple(job.stream[first : bisect_left(offsets, end + tail_frames)])
                parts.append(Part(number, recordings, offsets[first], begin, end, job.settings, calibrations))
    return parts


def _cuts(stream: Stream, offsets: list[int], span: Span, part_frames: int) -> list[int]:
    begin, end = span
    pieces = max(1, min(math.ceil((end - begin) / part_frames), (end - begin) // MIN_PART_FRAMES))
    cuts = {begin, end}
    for piece in range(1, pieces):
        cut = begin + (end - begin) * piece // pieces
        within = bisect_right(offsets, cut - LEAD_FRAMES) - 1
        if not stream[within].seekable:  # so reading had better start with its first frame
            cut = offsets[within] + LEAD_FRAMES
        if begin + LEAD_FRAMES < cut < end:
            cuts.add(cut)
    return sorted(cuts)
