"""Runs of still images, a file or a page of a TIFF or GIF for each frame."""

import re
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquisition.counts import Scale, has_light
from acquisition.readers import fits_units
from acquisition.readers.labels import Labels
from acquisition.readers.packing import open_unpacked
from acquisition.readers.pictures import opened_picture, picture_values, rotation_deg
from acquisition.readers.recording import (
    Numbered,
    Recording,
    RecordingError,
    TimedRecording,
    explained,
    no_light,
    require_size,
)
from acquisition.readers.timing import Stated, TimeEvidence

_TRIAL_IMAGES = 8
_FASTEST_STAMPS_S = 0.0015


class Still(NamedTuple):
    path: Path
    start: Stated | None = None
    period: Stated | None = None
    page: int = 0
    shown_s: float | None = None  # from the first page of an animation


@dataclass(frozen=True, kw_only=True)
class Images(TimedRecording):
    stills: tuple[Still, ...]
    scale: Scale

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(still.path for still in self.stills))

    def _read(self, start: int) -> Numbered:
        first_fault, faults = None, 0
        with ExitStack() as open_file:
            loader = _Loader(open_file)
            for position in range(start, self.frames):
                try:
                    pixels = self.scale.counts(loader.load(self.stills[position], self.size))
                except RecordingError as error:
                    first_fault, faults = first_fault or error, faults + 1
                    yield position, None
                    continue
                yield position, self._frame(position, pixels)
        if first_fault:
            raise RecordingError(f"{first_fault}" + (f" ({faults:,} images are unusable)" if faults > 1 else ""))


def open_images(path: Path, stills: Sequence[Still], labels: Labels) -> Recording:
    """`path` names the whole run: its folder, or its file of pages."""
    (sample, rotation), first = _first_readable(stills), stills[0]
    if is_animation := first.shown_s is not None:
        stamps_s, source = np.array([still.shown_s for still in stills]), "its delays"
    else:
        stamps_s = np.array([still.start.value if still.start else np.nan for still in stills])
        source = next((f"the stamps in {still.start.source}" for still in stills if still.start), "")
        if source.endswith("names") and 0 < np.median(np.diff(stamps_s)) < _FASTEST_STAMPS_S:
            stamps_s[:] = np.nan  # what follows the date is a counter, and no fraction of a second
    bits, counters = 8 if sample.itemsize == 1 else 16, _counters(stills)
    evidence = TimeEvidence(
        path,
        len(stills),
        bits,
        first.start,
        None,
        first.period,
        stamps_s,
        source,
        not is_animation,
        counters,
        is_animation,
    )
    scale, fields = Scale.fitting(sample), labels.fields_for(evidence)
    fields["notes"] += scale.notes
    fields["saturation_counts"] = scale.top_counts(sample, fields["saturation_counts"])
    size = sample.shape[1], sample.shape[0]
    return Images(**fields, size=size, rotation_deg=rotation, stills=tuple(stills), scale=scale)


def pages_of(path: Path) -> list[Still]:
    stills, shown_s = [], 0.0
    with opened_picture(path) as picture:
        pages = int(getattr(picture, "n_frames", 1))
        if picture.format != "GIF" or pages == 1:
            return [Still(path, page=page) for page in range(pages)]
        for page in range(pages):
            stills.append(Still(path, page=page, shown_s=shown_s))
            with suppress(OSError, EOFError):  # reading the frames will tell of the damage
                picture.seek(page)
            shown_s += picture.info.get("duration", 0) / 1000
    return stills


def _counters(stills: Sequence[Still]) -> NDArray[np.int64] | None:
    """The last number in each name, if those count frames."""
    found = [re.findall(r"\d{1,15}", still.path.name.partition(".")[0]) for still in stills]
    if len(stills) > 1 and all(found):
        numbers = np.array([int(each[-1]) for each in found])
        if np.diff(numbers).min() == np.median(np.diff(numbers)) == 1:
            return numbers - numbers[0]
    return None


def _first_readable(stills: Sequence[Still]) -> tuple[NDArray, int]:
    """Its pixels, and its rotation in degrees."""
    faults = []
    for still in stills[:_TRIAL_IMAGES]:
        try:
            with ExitStack() as open_file:
                loader = _Loader(open_file)
                return loader.load(still, None), rotation_deg(loader.picture) if loader.picture else 0
        except RecordingError as error:
            faults.append(error)
    raise faults[0]


class _Loader:
    """Keeps the latest picture open, since finding a page anew would take a walk over all before it."""

    def __init__(self, open_file: ExitStack) -> None:
        self._open_file = open_file
        self._path: Path | None = None
        self.picture: Any = None

    def load(self, still: Still, size: tuple[int, int] | None) -> NDArray:
        with explained(still.path), warnings.catch_warnings(action="ignore"):
            if still.path != self._path:
                self._open_file.close()
                self._path = None
                with open_unpacked(still.path) as file:
                    if file.read(len(fits_units.MAGIC)) == fits_units.MAGIC:
                        unit = next(fits_units.units_of(still.path, file))
                        _require_same(still.path, unit.size, size)
                        return _lit(still.path, unit.plane(file))
                self.picture, self._path = self._open_file.enter_context(opened_picture(still.path)), still.path
            self.picture.seek(still.page)
            _require_same(still.path, require_size(still.path, *self.picture.size), size)
            return _lit(still.path, picture_values(still.path, self.picture))


def _lit(path: Path, pixels: NDArray) -> NDArray:
    if not has_light(pixels):
        raise no_light(path)
    return pixels


def _require_same(path: Path, found: tuple[int, int], size: tuple[int, int] | None) -> None:
    if size not in (None, found):
        raise RecordingError(
            f"{path}: at {found[0]} x {found[1]} pixels it differs from the other images; move it away"
        )
