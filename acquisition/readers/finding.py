"""From the files and folders that the user names to recordings."""

import os
import re
import stat
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from acquisition.readers import ff_block, fits_units, ser
from acquisition.readers.fits_cube import open_cube
from acquisition.readers.fits_times import period_of, start_of
from acquisition.readers.images import Still, open_images, pages_of
from acquisition.readers.labels import Labels
from acquisition.readers.packed_night import is_packed, night_of
from acquisition.readers.packing import open_unpacked, packer_of
from acquisition.readers.pictures import time_taken
from acquisition.readers.recording import Recording, RecordingError, explained
from acquisition.readers.rms_cut_outs import cut_outs_note, cut_outs_refusal, is_cut_outs
from acquisition.readers.stored import open_as_recording
from acquisition.readers.timing import Stated
from acquisition.readers.vid import open_vid
from acquisition.readers.video import open_video
from acquisition.readers.written_times import moments_in, time_in_text, unix_time
from acquisition.segments import times_path

MIN_IMAGES = 8  # detection cannot learn the sky from fewer

_FITS = {".fits", ".fit", ".fts", ".fz"}
_PAGED = {".tif", ".tiff", ".gif"}
_PICTURES = {".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".webp"} | _PAGED
_VIDEOS = {
    *(".avi", ".mp4", ".m4v", ".mkv", ".mov", ".webm", ".mpg", ".mpeg", ".ts", ".mts", ".m2ts", ".wmv", ".asf", ".flv"),
    *(".ogv", ".3gp", ".dv", ".mxf", ".nut", ".h264", ".h265", ".hevc", ".mjpeg", ".y4m", ".ser"),
    *(".264", ".265", ".avc", ".mjpg", ".m2v", ".vob", ".dav", ".video"),
}
_SUFFIXES = {".vid"} | _FITS | _PICTURES | _VIDEOS
_FORMATS_IN_WORDS = ".vid files, FITS cubes, FF blocks, videos or images"
_ONLY_PROCESS = "{}: only `meteord process` reads a packed night; unpack it with tar"


@dataclass
class Found:
    """`problems` has a line for each input that cannot be used, and `notes` one for images that were passed over."""

    recordings: list[Recording] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    packed_nights: list[Path] = field(default_factory=list)  # for a caller that has room to unpack them

    @contextmanager
    def _trying(self, path: Path) -> Iterator[None]:
        try:
            with explained(path):
                yield
        except RecordingError as error:
            self.problems.append(str(error))


def find_recordings(
    inputs: Iterable[Path], labels: Labels, leave_out: Collection[Path] = (), takes_packed: bool = False
) -> Found:
    """Folders are searched to any depth, except for those in `leave_out`. A file that is given twice counts once."""
    found, inputs = Found(), list(inputs)
    paths = {os.path.realpath(path): path for given in inputs for path in _files(given, leave_out, found)}
    stills: dict[Path, list[Still]] = defaultdict(list)
    named = set(inputs)
    cut_outs = [path for path in paths.values() if is_cut_outs(path.name) and path not in named]
    packed = [path for path in paths.values() if is_packed(path) and (takes_packed or path not in named)]
    aside = {*cut_outs, *packed}
    for path in (path for path in paths.values() if path not in aside):
        with found._trying(path):
            opened = _open(path, labels)
            if isinstance(opened, Still):
                stills[path.parent].append(opened)
            else:
                found.recordings.append(opened)
    _sort_packed(packed, named, takes_packed, found)
    if cut_outs and (found.recordings or packed):
        found.notes.append(cut_outs_note(cut_outs[0].parent, len(cut_outs)))
    elif cut_outs:
        found.problems.append(cut_outs_refusal(cut_outs[0]))
    # An animation may be the preview of the images beside it.
    with_recordings = {each.path.parent for each in found.recordings if _suffix(each.path.name) != ".gif"}
    passed_over = []
    for folder, images in stills.items():
        # Beside other recordings, pictures are flats, masks and previews.
        wanted = [image for image in images if folder not in with_recordings or image.path in named]
        runs = _runs(wanted)
        for run in runs:
            with found._trying(folder):
                found.recordings.append(open_images(folder, run, labels))
        in_runs = {image.path for run in runs for image in run}
        passed_over += [image.path for image in images if image.path not in in_runs]
    _tell_of(passed_over, named, found)
    return found


def _sort_packed(packed: list[Path], named: set[Path], takes_packed: bool, found: Found) -> None:
    """RMS keeps each night's folder beside its packed copy."""
    folders = {recording.path.parent for recording in found.recordings}
    for path in packed:
        if path not in named and path.with_name(night_of(path) or path.name) in folders:
            continue
        if takes_packed:
            found.packed_nights.append(path)
        else:
            found.problems.append(_ONLY_PROCESS.format(path))


def _tell_of(passed_over: list[Path], named: set[Path], found: Found) -> None:
    refused = [path for path in passed_over if path in named or not found.recordings]
    if refused:
        found.problems.append(
            f"{refused[0]}: single images are no recording; give a folder of {MIN_IMAGES} or more, named in their order"
        )
    elif passed_over:
        others = f" and {len(passed_over) - 1:,} more" if passed_over[1:] else ""
        found.notes.append(f"passed over {passed_over[0]}{others}: single images, or images beside recordings")


def _suffix(name: str) -> str:
    return Path(re.sub(r"\.(gz|bz2)$", "", name.lower())).suffix


def _open(path: Path, labels: Labels) -> Recording | Still:
    """Goes by content where that is cheap, since recordings get renamed."""
    status, suffix = path.stat(), _suffix(path.name)
    if not stat.S_ISREG(status.st_mode):
        raise RecordingError(f"{path}: this is a device or a pipe, not a file; give a recording")
    if is_cut_outs(path.name):
        raise RecordingError(cut_outs_refusal(path))
    if is_packed(path):
        raise RecordingError(_ONLY_PROCESS.format(path))
    if suffix in _PICTURES:
        pages = pages_of(path) if suffix in _PAGED and status.st_size else []
        return open_images(path, pages, labels) if len(pages) >= MIN_IMAGES else Still(path, _taken(path, labels))
    if status.st_size == 0:
        raise RecordingError(f"{path}: the file is empty; copy it again, or leave it out")
    if times_path(path).is_file():
        return open_as_recording(path, is_segment=True)
    with open_unpacked(path) as file:
        start = file.read(len(ser.MAGIC))
        # Some programs write their own name in the place of SER's mark.
        if start == ser.MAGIC or (suffix == ".ser" and not start.startswith((fits_units.MAGIC, b"ViD", b"RIFF"))):
            return ser.open_ser(path, file, labels)
        if start.startswith(fits_units.MAGIC):
            first = next(fits_units.units_of(path, file), None)
            if first is None:
                raise RecordingError(f"{path}: this FITS file holds no image; copy it again, or leave it out")
            if first.cards.get("EXTNAME") in ff_block.PLANES:
                return ff_block.open_ff_block(path, first, labels)
            taken = start_of(first.cards) or _taken(path, labels)
            return open_cube(path, file, first, labels) or Still(path, taken, period_of(first.cards))
    if start.startswith(b"ViD") or suffix == ".vid":
        return open_vid(path)
    if suffix not in _VIDEOS or packer_of(path):
        raise RecordingError(f"{path}: this is no recording of a known format; give {_FORMATS_IN_WORDS}")
    return open_video(path, labels)


def _taken(path: Path, labels: Labels) -> Stated | None:
    """When a still was taken, by its name or else by its EXIF."""
    if (moments := moments_in(path.name)) and (time := unix_time(moments[0], labels.zone)):
        return Stated(time, "the images' names")
    is_photograph = _suffix(path.name) in (".jpg", ".jpeg", ".tif", ".tiff")
    time = time_in_text(time_taken(path), labels.zone) if is_photograph else None
    return (
        Stated(time, "the images' EXIF" + ("" if labels.zone else ", taken as UTC unless it names a zone"))
        if time
        else None
    )


def _runs(images: list[Still]) -> list[list[Still]]:
    """Images whose names differ only in their numbers, or failing that all of one type, in the order of the names."""
    images = sorted(images, key=lambda image: _natural(image.path.name))
    for key in (lambda name: re.sub(r"\d+", "#", name), _suffix):
        groups = defaultdict(list)
        for image in images:
            groups[key(image.path.name)].append(image)
        if runs := [group for group in groups.values() if len(group) >= MIN_IMAGES]:
            return runs
    return []


def _natural(name: str) -> list[str | int]:
    """Puts frame9 before frame10."""
    return [int(part) if odd % 2 else part for odd, part in enumerate(re.split(r"([0-9]+)", name))]


def _is_sought(name: str) -> bool:
    is_of_rms = is_cut_outs(name) or (is_packed(Path(name)) and night_of(Path(name)) is not None)
    return name[0] != "." and (_suffix(name) in _SUFFIXES or is_of_rms)


def _files(given: Path, leave_out: Collection[Path], found: Found) -> list[Path]:
    if not os.path.isdir(given):  # noqa: PTH112 (unlike Path.is_dir, it never raises)
        return [given]

    def note(error: OSError) -> None:
        found.problems.append(f"{error.filename}: cannot list this folder ({error.strerror}); check its permissions")

    files, problems_before, left_out = [], len(found.problems), set(map(os.path.realpath, leave_out))
    for folder, subfolders, names in os.walk(given, onerror=note):
        subfolders[:] = sorted(
            name for name in subfolders if name[0] != "." and os.path.realpath(Path(folder, name)) not in left_out
        )
        files += [Path(folder, name) for name in sorted(names) if _is_sought(name)]
    if not files and len(found.problems) == problems_before:
        found.problems.append(f"{given}: this folder holds no {_FORMATS_IN_WORDS}; give a folder of those")
    return files
