"""The FF files of RMS, which sum up 256 frames as each pixel's maximum, the frame of that maximum, and its mean."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acquisition.readers.fits_times import period_of, start_of
from acquisition.readers.fits_units import Unit, units_of
from acquisition.readers.labels import Labels
from acquisition.readers.packing import open_unpacked
from acquisition.readers.recording import Numbered, Recording, RecordingError, TimedRecording
from acquisition.readers.timing import TimeEvidence

PLANES = ("MAXPIXEL", "MAXFRAME", "AVEPIXEL")
_BLOCK_FRAMES = 256
_MAX_BLOCK_FRAMES = 2**16
_NAME = re.compile(r"FF_([^_]+)_\d{8}_\d{6}_\d+_(\d+)")


@dataclass(frozen=True, kw_only=True)
class FFBlock(TimedRecording):
    counter: int  # of its first frame, from the file's name
    archive: Path | None = None  # the packed night that it was taken from

    def _read(self, start: int) -> Numbered:
        with open_unpacked(self.path) as file:
            planes = {unit.cards.get("EXTNAME"): unit.plane(file) for unit in units_of(self.path, file)}
        if missing := [name for name in PLANES if name not in planes or planes[name].shape != self.size[::-1]]:
            raise RecordingError(f"{self.path}: this FF block lacks its {missing[0]}; copy it again, or leave it out")
        highest, frame_of_highest, mean = (planes[name].astype(np.uint16).ravel() for name in PLANES)
        # Sorted once, so that a frame costs a copy and not a comparison of every pixel.
        by_frame = np.argsort(frame_of_highest, kind="stable")
        starts = np.searchsorted(frame_of_highest[by_frame], np.arange(self.frames + 1))
        for position in range(start, self.frames):
            pixels, own = mean.copy(), by_frame[starts[position] : starts[position + 1]]
            pixels[own] = highest[own]
            yield position, self._frame(position, pixels.reshape(self.size[::-1]), self.counter)


def open_ff_block(path: Path, first: Unit, labels: Labels) -> Recording:
    name = _NAME.search(path.name)
    frames = int(float(str(first.cards.get("NFRAMES", 0))))
    frames = frames if 0 < frames <= _MAX_BLOCK_FRAMES else _BLOCK_FRAMES
    camera = name[1] if name else str(first.cards.get("CAMNO", ""))
    fields = labels.fields_for(
        TimeEvidence(path, frames, first.bits, start_of(first.cards), period=period_of(first.cards)), camera
    )
    fields |= {"kind": "ff", "first_seq": None if name else 0}
    return FFBlock(**fields, size=first.size, seekable=False, counter=int(name[2]) if name else 0)
