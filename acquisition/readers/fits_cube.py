"""FITS cubes, and FITS files with an extension for each frame."""

from contextlib import suppress
from dataclasses import dataclass
from io import BufferedIOBase
from itertools import chain, islice
from pathlib import Path

import numpy as np

from acquisition.counts import Scale, has_light
from acquisition.readers.fits_times import period_of, start_of
from acquisition.readers.fits_units import Unit, units_of
from acquisition.readers.labels import Labels
from acquisition.readers.packing import open_unpacked, packer_of
from acquisition.readers.recording import Numbered, Recording, TimedRecording, cut_short, no_light
from acquisition.readers.timing import TimeEvidence


@dataclass(frozen=True, kw_only=True)
class FitsCube(TimedRecording):
    units: tuple[Unit, ...]
    scale: Scale

    def _read(self, start: int) -> Numbered:
        planes = enumerate(chain.from_iterable(((unit, k) for k in range(unit.planes)) for unit in self.units))
        with open_unpacked(self.path) as file:
            for position, (unit, index) in islice(planes, start, self.frames):
                try:
                    values = unit.plane(file, index)
                except EOFError:
                    raise cut_short(self.path, position) from None
                yield position, self._frame(position, self.scale.counts(values)) if has_light(values) else None


def open_cube(path: Path, file: BufferedIOBase, first: Unit, labels: Labels) -> Recording | None:
    """None for a single image, which may have a few planes of errors or colours with it."""
    units = [first] if first.planes > 1 else [unit for unit in units_of(path, file) if unit.size == first.size]
    frames = sum(unit.planes for unit in units)
    if frames <= 4:
        return None
    sample, packed = first.plane(file), packer_of(path) is not None
    # A header may promise any number of frames. One more than the file can hold is enough to meet its end.
    room_bytes = path.stat().st_size * (1000 if packed else 1)
    frames = min(frames, room_bytes // (sample.size * int(first.stored_type[-1])) + 1)
    start, stamps_s = start_of(first.cards), None
    if start and len(units) >= frames:
        stamps_s = np.array([each.value if (each := start_of(unit.cards)) else np.nan for unit in units[:frames]])
    source = f"the {start.source} stamps of its frames" if start else ""
    evidence = TimeEvidence(path, frames, first.bits, start, None, period_of(first.cards), stamps_s, source, True)
    with suppress(EOFError):
        planes = (unit.plane(file, index) for unit in units for index in range(unit.planes))
        sample = next(filter(has_light, chain([sample], islice(planes, frames))), sample)
    if not has_light(sample):
        raise no_light(path)
    scale, fields = Scale.fitting(sample), labels.fields_for(evidence)
    fields["notes"] += scale.notes
    fields["saturation_counts"] = scale.top_counts(sample, fields["saturation_counts"])
    return FitsCube(**fields, size=first.size, seekable=not packed, units=tuple(units), scale=scale)
