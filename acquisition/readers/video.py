"""Video files, through FFmpeg."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquisition.luma import NO_RATE, bits_of, top_level, values_of
from acquisition.readers.decoding import decoded, opened_video
from acquisition.readers.labels import Labels
from acquisition.readers.recording import Numbered, RecordingError, TimedRecording, cut_short, require_size
from acquisition.readers.timing import Stated, TimeEvidence
from acquisition.readers.written_times import time_in_text
from kernels.counts import Scale

_TRIAL_FRAMES = 12
_REORDER_FRAMES = 16  # the most by which H.264 and HEVC store a picture out of its order
_END_SLACK_FRAMES = 3  # containers count their length loosely
_NO_TIMESTAMPS = 0x80  # AVFMT_NOTIMESTAMPS
_CREATION_KEYS = ("com.apple.quicktime.creationdate", "creation_time", "date")


@dataclass(frozen=True, kw_only=True)
class Video(TimedRecording):
    """Where the file's stamps rise they tell each picture's position. Otherwise pictures are counted from the first."""

    ticks: NDArray[np.int64] | None = field(compare=False, repr=False)
    scale: Scale
    is_cut: bool

    def _read(self, start: int) -> Numbered:
        due = start
        for position, picture in self._pictures(start):
            if due <= position < self.frames:
                yield from ((missing, None) for missing in range(due, position))
                due = position + 1
                if picture is None or picture.is_corrupt or (picture.width, picture.height) != self.size:
                    yield position, None
                else:
                    yield position, self._frame(position, self.scale.counts(values_of(picture)))
        if self.is_cut:
            raise cut_short(self.path, due)
        if self.ticks is not None:
            yield from ((missing, None) for missing in range(due, self.frames))

    def _pictures(self, start: int) -> Iterator[tuple[int, Any]]:
        """Each picture with its position, from `start` or before."""
        if self.ticks is not None and 0 < start < self.frames:
            with opened_video(self.path) as stream:
                stream.container.seek(int(self.ticks[start]), stream=stream)
                pictures = self._placed(stream)
                landed = next(pictures, None)
                if landed and landed[0] <= start and landed[1].key_frame:
                    yield from chain([landed], pictures)
                    return
        with opened_video(self.path) as stream:
            yield from self._placed(stream)

    def _placed(self, stream: Any) -> Iterator[tuple[int, Any]]:
        if self.ticks is None:
            yield from enumerate(decoded(stream))
            return
        position = -1
        for picture in filter(None, decoded(stream)):
            position = position + 1 if picture.pts is None else int(np.searchsorted(self.ticks, picture.pts))
            yield position, picture


def open_video(path: Path, labels: Labels) -> Video:
    with opened_video(path) as stream:
        size = require_size(path, stream.width, stream.height)
        trial = filter(None, decoded(stream))
        if (first := next(trial, None)) is None:
            raise RecordingError(f"{path}: none of its frames can be decoded; copy it again, or leave it out")
        shown = [first.pts, *(picture.pts for picture in islice(trial, _TRIAL_FRAMES - 1))]
        is_bare = bool(int(stream.container.format.flags) & _NO_TIMESTAMPS) or stream.time_base == 1 / NO_RATE
        period, created = _stated_period(stream, is_bare), _created(stream.container.metadata)
        sample, bits, tick_s = values_of(first), bits_of(first), float(stream.time_base or 0)
        promised = _promised_frames(stream, period)
        frames, ticks = _packets(path, [] if is_bare else shown)
    stamps_s = None if ticks is None else ticks * tick_s
    evidence = TimeEvidence(
        path, frames, 8 if bits == 8 else 16, None, created, period, stamps_s, "its own stamps", is_played=True
    )
    scale, fields = Scale.fitting(sample), labels.fields_for(evidence)
    fields["saturation_counts"] = scale.top_counts(sample, top_level(first, sample, bits))
    is_seekable = ticks is not None and bool((np.diff(ticks) > 0).all())
    spanned = float(frames)
    if stamps_s is not None and period:  # the last frame lasts as long as the one before it
        spanned = float(np.ptp(stamps_s) + np.ptp(stamps_s[-2:])) / period.value
    return Video(
        **fields,
        size=size,
        seekable=is_seekable,
        rotation_deg=round(first.rotation / 90) % 4 * 90,
        ticks=ticks if is_seekable else None,
        scale=scale,
        is_cut=not is_bare and max(frames, spanned) < promised - _END_SLACK_FRAMES,
    )


def _packets(path: Path, shown: list[int | None]) -> tuple[int, NDArray[np.int64] | None]:
    """The number of frames and, if the first pictures bear them out, their stamps in the order of showing."""
    with opened_video(path) as stream:
        stored = [packet.pts for packet in stream.container.demux(stream) if packet.size and not packet.is_discard]
    ticks = np.array([tick for tick in stored if tick is not None], np.int64)
    firsts = [tick for tick in shown if tick is not None]
    if not firsts or len(firsts) < len(shown) or sorted(firsts) != firsts or len(ticks) < len(stored) / 2 - 1:
        return max(len(stored), 1), None
    # A step back that reordering cannot explain is where two files were joined.
    reach = _REORDER_FRAMES * np.ptp(firsts) / max(len(firsts) - 1, 1)
    joins = np.flatnonzero(np.diff(ticks) < -reach) + 1
    runs = [np.sort(ticks[begin:end]) for begin, end in pairwise([0, *joins, len(ticks)])]
    runs[0] = runs[0][runs[0] >= firsts[0]]  # those before the first key frame cannot be decoded
    ticks = np.concatenate(runs)
    if firsts[1:] and np.array_equal(ticks[: 2 * len(firsts) : 2], firsts) and firsts[0] < ticks[1]:
        ticks = ticks[::2]  # each field has a packet of its own
    return (len(ticks), ticks) if len(ticks) else (max(len(stored), 1), None)


def _stated_period(stream: Any, is_bare: bool) -> Stated | None:
    rate = stream.codec_context.framerate if is_bare else stream.average_rate or stream.guessed_rate
    if not rate or abs(rate / NO_RATE - 1) < 1e-3:
        return None
    return Stated(float(1 / rate), "the stream's own header")


def _created(metadata: dict[str, str]) -> Stated | None:
    lower = {key.lower(): value for key, value in metadata.items()}
    time = next(filter(None, (time_in_text(lower.get(key)) for key in _CREATION_KEYS)), None)
    return Stated(time, "its container's creation time", 1) if time else None


def _promised_frames(stream: Any, period: Stated | None) -> float:
    """What the header says, where a file that is cut would still say it."""
    container = stream.container
    if container.format.name == "avi" or not period:  # FFmpeg shortens the duration of an AVI file that is cut
        return float(stream.frames)
    if stream.duration:
        return float(stream.duration * stream.time_base) / period.value
    length_s = (container.duration or 0) / 1e6 - float((stream.start_time or 0) * stream.time_base)
    return length_s / period.value * (1 if len(container.streams) == 1 else 0.75)  # a sound track may be longer
