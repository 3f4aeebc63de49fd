"""VID files, plain or compressed."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, pairwise
from pathlib import Path
from statistics import median

import numpy as np

from acquisition.camera import Frame
from acquisition.readers.packing import open_unpacked, packer_of
from acquisition.readers.recording import Numbered, Recording, RecordingError, cut_short, explained
from acquisition.readers.stored import open_as_recording
from acquisition.vid_format import HEADER_BYTES, VidLayout, unpack_header
from acquisition.vid_index import DEFAULT_PERIOD_S
from acquisition.vid_reader import without_header

_SAMPLE_BYTES = 900_000  # one block of bzip2
_ESTIMATE_ERROR = 0.25


@dataclass(frozen=True, kw_only=True)
class PackedVidFile(Recording):
    """Unpacked as it is read, which needs no room on a disk. Only reading it all would tell its length."""

    layout: VidLayout

    def _read(self, start: int) -> Numbered:
        layout = self.layout
        with open_unpacked(self.path) as file:
            for position in count():
                try:
                    data = file.read(layout.frame_bytes)
                except EOFError:
                    raise cut_short(self.path, position) from None
                if not data:
                    return
                if len(data) < layout.frame_bytes:
                    raise cut_short(self.path, position)
                if position >= start:
                    yield position, _frame(data, layout)


def open_vid(path: Path) -> Recording:
    """Plain or compressed. Raises RecordingError."""
    with explained(path):
        packer = packer_of(path)
        return _open_packed(path, packer) if packer else open_as_recording(path, is_segment=False)


def _open_packed(path: Path, packer: Callable[[bytes], bytes]) -> Recording:
    with open_unpacked(path) as file:
        sample = file.read(HEADER_BYTES)
        first = unpack_header(sample)
        if first is None:
            raise RecordingError(f"{path}: it unpacks to no VID file (none starts with ViD0); give a .vid recording")
        layout = first.layout
        if fault := layout.fault():
            raise RecordingError(f"{path}: impossible frame size ({fault}); check the program that wrote the file")
        wanted_bytes = max(_SAMPLE_BYTES - HEADER_BYTES, 2 * layout.frame_bytes)
        sample += (rest := file.read(wanted_bytes))
    starts = range(0, len(sample), layout.frame_bytes)
    headers = [header for at in starts if (header := unpack_header(sample[at : at + HEADER_BYTES]))]
    periods = [(b.time - a.time) / (b.seq - a.seq) for a, b in pairwise(headers) if b.seq > a.seq and b.time > a.time]
    period_s = median(periods) if periods else DEFAULT_PERIOD_S
    whole, part = len(rest) < wanted_bytes, sample[:_SAMPLE_BYTES]
    unpacked_bytes = len(sample) if whole else path.stat().st_size * len(part) // len(packer(part))
    frames = max(1, unpacked_bytes // layout.frame_bytes)
    format = first.format(period_s)
    return PackedVidFile(
        path=path,
        kind=format.kind,
        camera=layout.camera,
        size=(layout.width, layout.height),
        frames=frames,
        first_time=first.time,
        last_time=first.time + (frames - 1) * period_s,
        frame_period_s=period_s,
        saturation_counts=format.top_counts,
        seekable=False,
        length_error=0 if whole else _ESTIMATE_ERROR,
        layout=layout,
    )


def _frame(data: bytes, layout: VidLayout) -> Frame | None:
    header = unpack_header(data)
    if header is None or header.layout != layout or header.faulty:
        return None
    stored = np.frombuffer(data, f"<u{layout.pixel_bytes}").reshape(layout.height, layout.width).copy()
    return Frame(header.seq, header.time, without_header(stored, layout), header.flags, header.clock)
