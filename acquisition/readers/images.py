"""Runs of still images, a file or a page of a TIFF or GIF for each frame. Colour is reduced to luminance."""

import re
import warnings
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path
from statistics import fmean, median, median_low
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquisition.camera import Frame
from acquisition.readers import fits_units
from acquisition.readers.counts import Scale
from acquisition.readers.labels import Labels
from acquisition.readers.packing import open_unpacked
from acquisition.readers.recording import Numbered, Recording, RecordingError, explained, require_size
from acquisition.vid_format import MAGIC, PNG_EXPORT_MAGIC

_FORMATS = ("PNG", "TIFF", "JPEG", "BMP", "PPM", "GIF")
_TRIAL_IMAGES, _TRIAL_PAGES = 8, 24
_FASTEST_STAMPS_S = 0.0015


class Still(NamedTuple):
    path: Path
    time: float | None = None
    exposure_s: float | None = None
    page: int = 0


@dataclass(frozen=True, kw_only=True)
class Images(Recording):
    stills: tuple[Still, ...]
    numbers: tuple[int, ...]  # in frame periods from the first, so that missing images leave a gap
    times_s: tuple[float, ...]  # from the first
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
                seq, time = (self.first_seq or 0) + self.numbers[position], self.first_time + self.times_s[position]
                yield position, Frame(seq, time, pixels, clock=self.clock)
        if first_fault:
            raise RecordingError(f"{first_fault}" + (f" ({faults:,} images are unusable)" if faults > 1 else ""))

    def _position_before(self, time: float) -> int:
        return bisect_left(self.times_s, time - self.first_time)


def open_images(path: Path, stills: Sequence[Still], labels: Labels) -> Recording:
    """`path` names the whole run: its folder, or its file of pages."""
    sample = _first_readable(stills)
    scale, numbers, times = Scale.fitting(sample), _numbers(stills), [still.time or 0.0 for still in stills]
    steps = [later - earlier for earlier, later in pairwise(times)]
    if all(times) and steps and 0 < median(steps) < _FASTEST_STAMPS_S:
        steps, times = [], [0.0]  # what follows the date in the names is a counter, and no fraction of a second
    stamped = bool(steps) and all(times) and min(steps) > 0
    if stamped:
        usual = median(steps)
        numbers = list(accumulate((max(1, round(step / usual)) for step in steps), initial=0))
    # Times in whole seconds still give the rate, over the length of the run.
    period_s = (times[-1] - times[0]) / numbers[-1] if all(times) and times[-1] > times[0] else stills[0].exposure_s
    fields = labels.describe(path, len(stills), 8 if sample.dtype == np.uint8 else 16, stills[0].time, period_s)
    if stamped and not labels.frame_period_s:
        times_s = [time - times[0] for time in times]
    else:
        times_s = [number * fields["frame_period_s"] for number in numbers]
    fields |= {"last_time": fields["first_time"] + times_s[-1], "notes": fields["notes"] + scale.notes}
    size = sample.shape[1], sample.shape[0]
    return Images(
        **fields, size=size, stills=tuple(stills), numbers=tuple(numbers), times_s=tuple(times_s), scale=scale
    )


def pages_of(path: Path) -> list[Still]:
    with _picture(path) as picture:
        pages = int(getattr(picture, "n_frames", 1))
        period_s = _animation_period_s(picture, pages) if picture.format == "GIF" else None
    return [Still(path, exposure_s=period_s, page=page) for page in range(pages)]


def _animation_period_s(picture: Any, pages: int) -> float | None:
    """A GIF counts in hundredths of a second, so its delays vary about the period. Pauses are left out."""
    delays_s = []
    with suppress(OSError, EOFError):  # reading the frames will tell of the damage
        for page in range(min(pages, _TRIAL_PAGES)):
            picture.seek(page)
            delays_s.append(picture.info.get("duration", 0) / 1000)
    usual_s = median_low(delays_s or [0])
    return fmean(delay_s for delay_s in delays_s if abs(delay_s - usual_s) < 0.015) if usual_s else None


def _numbers(stills: Sequence[Still]) -> list[int]:
    """The last number in each name, if those count frames."""
    found = [re.findall(r"\d+", still.path.name.partition(".")[0]) for still in stills]
    if len(stills) > 1 and all(found):
        numbers = [int(each[-1]) for each in found]
        steps = [later - earlier for earlier, later in pairwise(numbers)]
        if min(steps) == median(steps) == 1:
            return [number - numbers[0] for number in numbers]
    return list(range(len(stills)))


def _first_readable(stills: Sequence[Still]) -> NDArray:
    faults = []
    for still in stills[:_TRIAL_IMAGES]:
        try:
            with ExitStack() as open_file:
                return _Loader(open_file).load(still, None)
        except RecordingError as error:
            faults.append(error)
    raise faults[0]


class _Loader:
    """Keeps the latest picture open, since finding a page anew would take a walk over all before it."""

    def __init__(self, open_file: ExitStack) -> None:
        self._open_file = open_file
        self._path: Path | None = None
        self._picture: Any = None

    def load(self, still: Still, size: tuple[int, int] | None) -> NDArray:
        with explained(still.path), warnings.catch_warnings(action="ignore"):
            if still.path != self._path:
                self._open_file.close()
                self._path = None
                with open_unpacked(still.path) as file:
                    if file.read(len(fits_units.MAGIC)) == fits_units.MAGIC:
                        unit = next(fits_units.units_of(still.path, file))
                        _require_same(still.path, unit.size, size)
                        return unit.plane(file)
                self._picture, self._path = self._open_file.enter_context(_picture(still.path)), still.path
            self._picture.seek(still.page)
            _require_same(still.path, require_size(still.path, *self._picture.size), size)
            pixels = np.array(self._picture if self._picture.mode[0] in "IF" else self._picture.convert("L"))
        if pixels.dtype == np.uint16 and pixels[0, :2].astype(">u2").tobytes() in (MAGIC, PNG_EXPORT_MAGIC):
            pixels = pixels.byteswap()  # as the published station exports them, with a header in row 0
            pixels[0] = pixels[1]
        return pixels


def _require_same(path: Path, found: tuple[int, int], size: tuple[int, int] | None) -> None:
    if size not in (None, found):
        raise RecordingError(
            f"{path}: at {found[0]} x {found[1]} pixels it differs from the other images; move it away"
        )


@contextmanager
def _picture(path: Path) -> Iterator[Any]:
    from PIL import Image, UnidentifiedImageError

    with open_unpacked(path) as file, ExitStack() as stack:
        try:
            with warnings.catch_warnings(action="ignore"):
                picture = stack.enter_context(Image.open(file, formats=_FORMATS))  # type: ignore[arg-type]
        except UnidentifiedImageError:
            raise RecordingError(f"{path}: this is no image that can be read; copy it again, or remove it") from None
        yield picture
