"""From the files and folders that the user names to streams: runs of files that follow one another."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from acquisition import CameraCode, Frame, VidError, VidReader
from daemon.errors import cause

MAX_GAP_FRAMES = 64  # after a longer pause, the background is better learnt anew


@dataclass(frozen=True)
class Recording:
    path: Path
    camera: CameraCode
    size: tuple[int, int]
    first_time: float
    last_time: float
    frame_period_s: float
    frames: int

    def continues(self, earlier: "Recording") -> bool:
        gap_frames = (self.first_time - earlier.last_time) / earlier.frame_period_s
        return (self.camera, self.size) == (earlier.camera, earlier.size) and 0 < gap_frames <= MAX_GAP_FRAMES


Stream = list[Recording]


def find_streams(inputs: Iterable[Path], leave_out: Path) -> tuple[list[Stream], list[str]]:
    """The streams by camera and time, and a line for each input that cannot be used.

    Folders are searched to any depth, except for the folder `leave_out`.
    """
    problems: list[str] = []
    paths = {os.path.realpath(path): path for given in inputs for path in _files(given, leave_out, problems)}
    recordings = []
    for path in paths.values():
        try:
            with VidReader(path) as reader:
                times = reader.first_time, reader.last_time, reader.frame_period_s
                recordings.append(Recording(path, reader.camera, (reader.width, reader.height), *times, len(reader)))
        except VidError as error:
            problems.append(str(error))
    streams: list[Stream] = []
    for recording in sorted(recordings, key=lambda each: (each.camera, each.first_time, -each.frames, each.path)):
        # Files that overlap in time, such as snippets, go to different streams.
        if continued := [stream for stream in streams if recording.continues(stream[-1])]:
            max(continued, key=lambda stream: stream[-1].last_time).append(recording)
        else:
            streams.append([recording])
    return streams, problems


def frames_between(stream: Stream, after_time: float, before_time: float) -> Iterator[Frame]:
    for recording in stream:
        if recording.last_time > after_time and recording.first_time < before_time:
            with VidReader(recording.path) as reader:
                yield from reader.frames_between(after_time, before_time)


def _files(given: Path, leave_out: Path, problems: list[str]) -> list[Path]:
    if not os.path.isdir(given):  # noqa: PTH112 (unlike Path.is_dir, it never raises)
        return [given]

    def note(error: OSError) -> None:
        problems.append(f"{error.filename}: cannot list this folder ({cause(error)}); check its permissions")

    files, problems_before, left_out = [], len(problems), os.path.realpath(leave_out)
    for folder, subfolders, names in os.walk(given, onerror=note):
        subfolders[:] = sorted(name for name in subfolders if os.path.realpath(Path(folder, name)) != left_out)
        files += [Path(folder, name) for name in sorted(names) if name.lower().endswith(".vid") and name[0] != "."]
    if not files and len(problems) == problems_before:
        problems.append(f"{given}: this folder holds no .vid files; give a recording, or a folder of them")
    return files
