"""Streams: runs of recordings that follow one another, and the settings that suit them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from acquisition import Frame
from acquisition.readers import Recording
from daemon.config.loading import overruled
from daemon.config.settings import Settings
from daemon.pipeline.fitting import fitted_to

MAX_GAP_FRAMES = 64  # after a longer pause, the background is better learnt anew
_SAME_RATE_SHARE = 0.25

Stream = Sequence[Recording]


def streams_of(recordings: Iterable[Recording]) -> list[Stream]:
    """By camera and time. Files that overlap in time, such as snippets, go to different streams."""
    streams: list[list[Recording]] = []
    open_streams: list[list[Recording]] = []
    for recording in sorted(recordings, key=lambda each: (str(each.camera), each.first_time, -each.frames, each.path)):
        open_streams = [stream for stream in open_streams if _within_reach(stream[-1], recording)]
        if continued := [stream for stream in open_streams if _continues(stream[-1], recording)]:
            stream = max(continued, key=lambda stream: stream[-1].last_time)
            stream.append(_numbered_on(stream[-1], recording))
        else:
            streams.append([recording])
            if recording.clock != "suspect":  # or else its times are made up, and nothing can follow it
                open_streams.append(streams[-1])
    return list(streams)


def settings_for(recording: Recording, settings: Settings) -> Settings:
    if recording.rotation_deg and settings.calibration.mask_rotation_deg is None:
        settings = overruled(settings, "calibration", mask_rotation_deg=recording.rotation_deg)
    return fitted_to(recording.format, settings)


def frames_between(stream: Stream, after_time: float, before_time: float) -> Iterator[Frame]:
    for recording in stream:
        latest_time = recording.last_time + _doubt_frames(recording) * recording.frame_period_s
        if latest_time > after_time and recording.first_time < before_time:
            yield from recording.frames_between(after_time, before_time)


class OnePass:
    """Reads spans that come in order of time. A file that cannot be entered in its middle is read only once."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._is_seekable = stream, all(recording.seekable for recording in stream)
        self._reading: Iterator[Frame] = iter(())
        self._next: Frame | None = None  # the first after the last span
        self._passed_time = math.inf

    def between(self, after_time: float, before_time: float) -> Iterator[Frame]:
        if self._is_seekable:
            yield from frames_between(self._stream, after_time, before_time)
            return
        in_hand = (each for each in self._stream if self._next and each.first_time <= self._next.time)
        last = max(in_hand, key=lambda each: each.first_time, default=None)
        if after_time < self._passed_time or last is None or last.last_time < after_time:
            self._reading, self._next = frames_between(self._stream, after_time, math.inf), None
        while frame := self._next or next(self._reading, None):
            if frame.time >= before_time:
                self._next = frame
                return
            self._next, self._passed_time = None, frame.time
            if frame.time > after_time:
                yield frame


def _doubt_frames(recording: Recording) -> float:
    return recording.length_error * recording.frames


def _gap_frames(earlier: Recording, later: Recording) -> float:
    return (later.first_time - earlier.last_time) / earlier.frame_period_s


def _within_reach(earlier: Recording, later: Recording) -> bool:
    return earlier.camera == later.camera and _gap_frames(earlier, later) <= MAX_GAP_FRAMES + _doubt_frames(earlier)


def _continues(earlier: Recording, later: Recording) -> bool:
    alike = all(getattr(earlier, name) == getattr(later, name) for name in ("size", "kind", "rotation_deg"))
    alike &= abs(later.frame_period_s / earlier.frame_period_s - 1) < _SAME_RATE_SHARE
    return alike and _gap_frames(earlier, later) > -_doubt_frames(earlier)


def _numbered_on(earlier: Recording, later: Recording) -> Recording:
    """Frames without a counter of their own are numbered through the stream."""
    if earlier.first_seq is None or later.first_seq is None:
        return later
    gap = round(_gap_frames(earlier, later))
    return replace(
        later, first_seq=earlier.first_seq + earlier.last_number + (gap if earlier.length_error else max(gap, 1))
    )
