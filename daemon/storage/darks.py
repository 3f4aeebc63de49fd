"""From closed-shutter frames to the dated archive of darks."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path

import numpy as np

from acquisition import CameraCode, Frame
from calibration.calibrator import dated_name
from calibration.dark import DARK_FRAMES, Dark, hot_pixels, median_dark
from calibration.sky import Array
from daemon.errors import UserError, cause, tell
from daemon.storage.calibrations import CalibrationStore, DarkSummary, calibration_folder, read_stored_calibration
from daemon.storage.folder import StationFolder

MIN_FRAMES = 3
_MAX_MEMORY_BYTES = 400e6  # more frames than this wait in a temporary file


def store_dark(folder: StationFolder, camera: CameraCode, frames: Iterable[Frame]) -> DarkSummary:
    """Archives the dark of the first 320 frames, and returns its summary. Detection takes it up by itself."""
    frames = iter(frames)
    first = list(islice(frames, 1))
    time = first[0].time if first else 0.0
    try:
        dark, summary = make_dark(dated_name("dark", str(camera), time), (f.pixels for f in chain(first, frames)))
        height, width = dark.counts.shape
        store = CalibrationStore([calibration_folder(folder)], str(camera), (width, height))
        earlier = store.dark(time)
        drift_counts = round(summary.level_counts - _level(earlier.counts), 2) if earlier else None
        summary |= DarkSummary(time=time, drift_counts=drift_counts)
        store.save_dark(dark, summary)
    except OSError as error:
        raise UserError(
            f"{calibration_folder(folder)}: cannot store the dark ({cause(error)}). "
            "Check the folder's permissions and the free disk space."
        ) from error
    return summary


def make_dark(name: str, frames: Iterable[Array]) -> tuple[Dark, DarkSummary]:
    """Each frame is copied as it comes."""
    count = 0
    with ExitStack() as stack:
        for count, pixels in enumerate(islice(frames, DARK_FRAMES), start=1):
            if count == 1:
                shape = DARK_FRAMES, *pixels.shape
                if DARK_FRAMES * pixels.nbytes <= _MAX_MEMORY_BYTES:
                    held = np.empty(shape, pixels.dtype)
                else:
                    held = np.memmap(stack.enter_context(tempfile.TemporaryFile()), pixels.dtype, "w+", shape=shape)
            held[count - 1] = pixels
        if count < MIN_FRAMES:
            raise UserError(f"{name}: a dark needs {MIN_FRAMES} frames or more, and got {count}. Give {DARK_FRAMES}.")
        counts, noise_counts = median_dark(held[:count])
    counts[0] = counts[1]  # row 0 may hold a header
    dark = Dark(name, counts, hot_pixels(counts, noise_counts))
    measured = DarkSummary(level_counts=_level(counts), noise_counts=round(noise_counts, 2), hot_pixels=len(dark.hot))
    return dark, DarkSummary(name=name, frames=count) | measured


def archived_darks(folder: Path) -> Iterator[DarkSummary]:
    """The summaries, by camera and date."""
    for path in sorted((calibration_folder(StationFolder(folder)) / "darks").glob("dark_*.json")):
        try:
            yield DarkSummary(**read_stored_calibration(path).model_dump(include=set(DarkSummary.model_fields)))
        except (OSError, ValueError, RecursionError) as error:
            tell(f"{path}: cannot read this stored dark ({cause(error)}). It is passed over; you may delete it.")


def _level(counts: Array) -> float:
    """Finer than the median, which moves in whole counts."""
    return round(float(np.clip(counts, *np.percentile(counts, [1, 99])).mean(dtype=float)), 2)
