"""The files that a user gives: recordings and single pictures."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from acquisition import Frame
from acquisition.readers import Labels, Recording, RecordingError, find_recordings
from daemon.config.images import read_image
from daemon.errors import UserError
from detect.calibration.sky import Array
from detect.calibration.stacks import STACK_FRAMES, Stack, Stacker

_PICTURE_NAME = re.compile(r".+\.(png|tiff?|jpe?g|fits?|fts|npy)(\.gz)?", re.IGNORECASE)
_RECORDING_NAME = re.compile(r".+\.vid(\.bz2|\.gz)?", re.IGNORECASE)


@dataclass(frozen=True)
class Source:
    """A recording, or else a single picture."""

    path: Path
    recording: Recording | None

    @property
    def frames(self) -> int:
        return self.recording.frames if self.recording else 1

    def images(self) -> Iterator[Array]:
        if self.recording is None:
            yield read_image(self.path, "image")
        else:
            yield from (frame.pixels for frame in _frames(self.recording, 0))

    def stacks(self, most: int) -> Iterator[Stack]:
        """Spread evenly over a recording."""
        if self.recording is None:
            yield Stack(list(self.images()), [0.0], 0.0)
            return
        period_s, stacker = self.recording.frame_period_s, Stacker()
        step = max(STACK_FRAMES, self.frames // most)
        starts = range(0, max(self.frames - STACK_FRAMES, 0) + 1, step)[:most]
        from_start = _frames(self.recording, 0)
        for start in starts:
            skipped = step - STACK_FRAMES if start else 0
            frames = _frames(self.recording, start) if self.recording.seekable else islice(from_start, skipped, None)
            stacks = [stacker.add(frame.pixels, frame.time, period_s, 0) for frame in islice(frames, STACK_FRAMES)]
            yield from islice(filter(None, [*stacks, stacker.finish(period_s)]), 1)


def sources(paths: Sequence[Path]) -> list[Source]:
    """A folder gives its VID files or, if it has none, its pictures."""
    return [_source(file) for path in paths for file in (_files_in(path) if path.is_dir() else [path])]


def alike_images(given: Sequence[Source]) -> Iterator[Array]:
    """Every frame of them all, of one size and in the type of the first."""
    first = None
    for source in given:
        for image in source.images():
            first = image if first is None else first
            require_alike(source.path, image, first)
            if not np.can_cast(image.dtype, first.dtype):
                raise UserError(f"{source.path}: it has more bits than the files before it. Give files of one kind.")
            yield image


def require_alike(path: Path, image: Array, first: Array) -> None:
    if image.shape != first.shape:
        (height, width), (first_height, first_width) = image.shape, first.shape
        raise UserError(
            f"{path}: it has {width} x {height} pixels, but the files before it have {first_width} x {first_height}. "
            "Give files of one camera."
        )
    if not np.isfinite(image).all():
        raise UserError(f"{path}: it holds NaN or infinity. Replace those pixels, or leave it out.")


def _files_in(folder: Path) -> list[Path]:
    files = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    for pattern in (_RECORDING_NAME, _PICTURE_NAME):
        if found := [path for path in files if pattern.fullmatch(path.name)]:
            return found
    raise UserError(f"{folder}: this folder holds no VID files or pictures. Give one that does, or the files.")


def _source(path: Path) -> Source:
    found = find_recordings([path], Labels())
    if found.recordings:
        return Source(path, found.recordings[0])
    if found.problems and _RECORDING_NAME.fullmatch(path.name):
        raise UserError(found.problems[0])
    return Source(path, None)


def _frames(recording: Recording, start: int) -> Iterator[Frame]:
    """A file that is cut short gives the frames that it has."""
    any_whole = start > 0
    try:
        for _, frame in recording.read(start):
            if frame:
                any_whole = True
                yield frame
    except RecordingError as error:
        if not any_whole:
            raise UserError(str(error)) from error
