"""FITS cubes, and FITS files with an extension for each frame."""

from dataclasses import dataclass
from io import BufferedIOBase
from itertools import chain, islice
from pathlib import Path

from acquisition.camera import Frame
from acquisition.readers.counts import Scale
from acquisition.readers.fits_units import Unit, units_of
from acquisition.readers.labels import Labels
from acquisition.readers.packing import open_unpacked, packer_of
from acquisition.readers.recording import Numbered, Recording, cut_short


@dataclass(frozen=True, kw_only=True)
class FitsCube(Recording):
    units: tuple[Unit, ...]
    scale: Scale

    def _read(self, start: int) -> Numbered:
        planes = enumerate(chain.from_iterable(((unit, k) for k in range(unit.planes)) for unit in self.units))
        with open_unpacked(self.path) as file:
            for position, (unit, index) in islice(planes, start, None):
                try:
                    pixels = self.scale.counts(unit.plane(file, index))
                except EOFError:
                    raise cut_short(self.path, position) from None
                seq, time = (self.first_seq or 0) + position, self.first_time + position * self.frame_period_s
                yield position, Frame(seq, time, pixels, clock=self.clock)


def open_cube(path: Path, file: BufferedIOBase, first: Unit, labels: Labels) -> Recording | None:
    """None for a single image, which may have a few planes of errors or colours with it."""
    units = [first] if first.planes > 1 else [unit for unit in units_of(path, file) if unit.size == first.size]
    frames = sum(unit.planes for unit in units)
    if frames <= 4:
        return None
    scale, period_s = Scale.fitting(first.plane(file)), first.frame_period_s
    begin, end = first.start_time, units[-1].start_time
    if begin and end and end > begin:
        period_s = (end - begin) / (frames - units[-1].planes)
    packed = packer_of(path) is not None
    # A header may promise any number of frames. One more than the file can hold is enough to meet its end.
    room_bytes = path.stat().st_size * (1000 if packed else 1)
    frames = min(frames, room_bytes // (first.size[0] * first.size[1] * int(first.stored_type[-1])) + 1)
    fields = labels.describe(path, frames, first.bits, begin, period_s)
    fields["notes"] += scale.notes
    return FitsCube(**fields, size=first.size, seekable=not packed, units=tuple(units), scale=scale)
