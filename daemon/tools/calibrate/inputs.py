"""The files that a user gives: recordings and single pictures."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from acquisition import Frame
from acquisition.readers import Labels, Recording, RecordingError, find_recordings
from calibration.sky import Array
from calibration.stacks import MAX_SPAN_S, STACK_FRAMES, Stack
from daemon.errors import UserError
from daemon.formats.images import read_image

_PICTURE_NAME = re.compile(r".+\.(png|tiff?|jpe?g|fits?|fts|npy)(\.gz)?", re.IGNORECASE)
_RECORDING_NAME = re.compile(r".+\.vid(\.bz2|\.gz)?", re.IGNORECASE)


@dataclass(frozen=True)
class ImageSource:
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

    def stacks(self, most: int, least_frames: int = 1) -> Iterator[Stack]:
        """Spread evenly over a recording. They keep stars sharp, unless `least_frames` asks for longer ones."""
        if self.recording is None:
            yield Stack(list(self.images()), [0.0], 0.0)
            return
        if self.recording.kind == "ff":  # its stars are those of the mean plane, and stand where they were half way
            frames = list(_frames(self.recording, 0))
            mean = sum(frame.pixels.astype(np.float32) for frame in frames) / np.float32(len(frames))
            yield Stack([np.asarray(mean)], [frames[0].time], len(frames) * self.recording.frame_period_s)
            return
        period_s, from_start = self.recording.frame_period_s, _frames(self.recording, 0)
        length = min(max(int(MAX_SPAN_S / period_s), least_frames), STACK_FRAMES)
        step = max(length, self.frames // most)
        for start in range(0, max(self.frames - length, 0) + 1, step)[:most]:
            skipped = step - length if start else 0
            rest = _frames(self.recording, start) if self.recording.seekable else islice(from_start, skipped, None)
            frames = list(islice(rest, length))
            frames = [frame for frame in frames if abs(frame.time - frames[0].time) < 2 * length * period_s]
            if frames:
                yield Stack([frame.pixels for frame in frames], [frame.time for frame in frames], period_s)


def sources(paths: Sequence[Path]) -> list[ImageSource]:
    """A folder gives its VID files or, if it has none, its pictures."""
    return [_source(file) for path in paths for file in (_files_in(path) if path.is_dir() else [path])]


def alike_images(given: Sequence[ImageSource], first: Array | None = None) -> Iterator[Array]:
    """Every frame of them all, of one size and in the type of the first."""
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


def _source(path: Path) -> ImageSource:
    found = find_recordings([path], Labels())
    if found.recordings:
        return ImageSource(path, found.recordings[0])
    if found.problems and _RECORDING_NAME.fullmatch(path.name):
        raise UserError(found.problems[0])
    return ImageSource(path, None)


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
