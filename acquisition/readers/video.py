"""Video files, through FFmpeg. Colour is reduced to luminance."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from acquisition.camera import Frame
from acquisition.readers.labels import Labels, time_in_name, time_in_text
from acquisition.readers.recording import Numbered, Recording, RecordingError, cut_short, require_size

_TRIAL_FRAMES = 12
_STAMP_ROUNDING_S = 0.0011  # Matroska keeps milliseconds
_END_SLACK_FRAMES = 3  # containers count their length loosely


@dataclass(frozen=True, kw_only=True)
class Video(Recording):
    """Where the file's time stamps are sound they give each frame its position, so that dropped frames leave a gap."""

    pixel_format: str
    first_stamp_s: float | None  # None where frames can only be counted
    stamp_step_s: float

    def _read(self, start: int) -> Numbered:
        position = last_seq = -1
        for position, steps, picture in self._pictures(start):
            if position < start:
                continue
            if picture is None or picture.is_corrupt or (picture.width, picture.height) != self.size:
                yield position, None
                continue
            last_seq = max(position, last_seq + 1)
            pixels = picture.to_ndarray(format=self.pixel_format).astype(np.uint16)
            time = self.first_time + steps * self.frame_period_s
            yield position, Frame((self.first_seq or 0) + last_seq, time, pixels, clock=self.clock)
        if position + 1 < self.frames * (1 - self.length_error) - _END_SLACK_FRAMES:
            raise cut_short(self.path, position + 1)

    def _pictures(self, start: int) -> Iterator[tuple[int, float, Any]]:
        """Each picture's position, whole and exact, from `start` or before."""
        if start and self.first_stamp_s is not None:
            with _opened(self.path) as stream:
                stamp_s = self.first_stamp_s + start * self.stamp_step_s
                stream.container.seek(int(stamp_s / stream.time_base), stream=stream)
                pictures = self._placed(stream)
                landed = next((entry for entry in pictures if entry[2] is not None), None)
                if landed and landed[0] <= start and landed[2].key_frame:
                    yield from chain([landed], pictures)
                    return
        with _opened(self.path) as stream:
            yield from self._placed(stream)

    def _placed(self, stream: Any) -> Iterator[tuple[int, float, Any]]:
        steps, rewound = -1.0, 0.0
        for picture in _decoded(stream):
            stamped = steps + 1
            if picture is not None and picture.time is not None and self.first_stamp_s is not None:
                stamped = (picture.time - self.first_stamp_s) / self.stamp_step_s + rewound
                if abs(stamped - round(stamped)) * self.stamp_step_s < _STAMP_ROUNDING_S:
                    stamped = round(stamped)
            if stamped < steps - _TRIAL_FRAMES:  # the stamps start again, as where two files were joined
                rewound += steps + 1 - stamped
            steps = stamped if stamped > steps else steps + 1
            yield round(steps), steps, picture


def open_video(path: Path, labels: Labels) -> Recording:
    with _opened(path) as stream:
        size = require_size(path, stream.width, stream.height)
        trial = ((picture.time, picture.format) for picture in _decoded(stream) if picture is not None)
        first = list(islice(trial, _TRIAL_FRAMES))
        if not first:
            raise RecordingError(f"{path}: none of its frames can be decoded; copy it again, or leave it out")
        bits = 8 if max(component.bits for component in first[0][1].components) <= 8 else 16
        stamps = [stamp for stamp, _ in first]
        stamped = len(stamps) > 1 and None not in stamps and all(a < b for a, b in pairwise(stamps))
        step_s = _step_s(stream, stamps if stamped else [])
        frames, length_error = _length(path, stream, step_s, stamps[0] if stamped else 0)
        start_time = time_in_name(path) or time_in_text(stream.container.metadata.get("creation_time"))
    return Video(
        **labels.describe(path, frames, bits, start_time, step_s),
        size=size,
        seekable=stamped,
        length_error=length_error,
        pixel_format="gray" if bits == 8 else "gray16le",
        first_stamp_s=stamps[0] if stamped else None,
        stamp_step_s=step_s or 1.0,
    )


def _step_s(stream: Any, stamps: list[float]) -> float | None:
    """The stated rate is the more exact, where the stamps bear it out."""
    stated = [float(1 / rate) for rate in (stream.average_rate, stream.guessed_rate) if rate]
    if not stamps:
        return next(iter(stated), None)
    seen = median(later - earlier for earlier, later in pairwise(stamps))
    return next((step for step in stated if abs(step - seen) < min(_STAMP_ROUNDING_S, seen / 4)), seen)


def _length(path: Path, stream: Any, step_s: float | None, first_stamp_s: float) -> tuple[int, float]:
    """The number of frames, and by what share it may be out."""
    container = stream.container
    if container.format.name == "avi" and stream.frames:  # FFmpeg shortens the duration of an AVI file that is cut
        return stream.frames, 0
    if step_s and stream.duration:
        return max(1, round(stream.duration * stream.time_base / step_s)), 0
    if step_s and container.duration:  # which a sound track may lengthen
        frames = max(1, round((container.duration / 1e6 - first_stamp_s) / step_s))
        return frames, 0 if len(container.streams) == 1 else 0.25
    with _opened(path) as again:
        return max(1, sum(packet.size > 0 for packet in again.container.demux(again))), 0.05


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import av

    # A playlist must not lead FFmpeg to the network, nor a colon in the name be taken for a protocol.
    with av.open(f"file:{path}", options={"protocol_whitelist": "file"}, metadata_errors="replace") as container:
        if not container.streams.video or container.streams.video[0].codec_context is None:
            raise RecordingError(f"{path}: it holds no video that FFmpeg can decode; give a recording")
        stream = container.streams.video[0]
        stream.codec_context.thread_count = 1  # the other cores have searches of their own
        yield stream


def _decoded(stream: Any) -> Iterator[Any]:
    """None stands for a picture that cannot be decoded."""
    import av

    for packet in stream.container.demux(stream):
        try:
            yield from packet.decode()
        except av.InvalidDataError:
            yield None
