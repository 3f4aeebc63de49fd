"""Clips that are cut from real recordings: of their own meteors, and of their sky with simulated ones injected."""

import cmath
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquisition.readers import Labels, Recording, find_recordings
from daemon.errors import UserError, cause
from daemon.formats.ftpdetectinfo import parse_ftpdetectinfo
from daemon.formats.text import read_lines
from meteord_client.files import decoded
from sim_camera import Meteor, SimulationSettings
from sim_camera.clips.filming import Clip
from sim_camera.clips.video import compressed
from sim_camera.clips.visitors import Known, Visitors
from sim_camera.psf import Psf
from sim_camera.randomness import log_uniform
from sim_camera.streaks import streaks

_MAX_FRAMES, _SIZE, _CLEAR_PX, _TRIES = 300, (256, 192), 25, 50
_LONGEST_PX = 260  # a longer meteor is binned, to save time


class Label(NamedTuple):
    """A real meteor's first and last frame, and its two ends as x + iy."""

    first: int
    last: int
    begin: complex
    end: complex


@dataclass(frozen=True)
class Footage:
    path: Path
    meteors: tuple[Label, ...]


@dataclass(frozen=True)
class RealMeteor(Meteor):
    """Only its ends are known. A lens may bend the path between them, and its speed need not be even."""


def footage_in(folders: Sequence[Path]) -> list[Footage]:
    """Each folder's truth.json gives, by the name of a file, one meteor or a list `meteors`. RMS's list serves too."""
    found = []
    for folder in folders:
        listing, of_rms = folder / "truth.json", sorted(folder.glob("FTPdetectinfo*.txt"))
        found += _detected_by_rms(of_rms[0]) if of_rms and not listing.exists() else _listed(listing)
    if missing := [each.path for each in found if not each.path.is_file()]:
        raise UserError(f"{missing[0]}: no such file, though truth.json lists it.")
    return found


def _listed(listing: Path) -> list[Footage]:
    try:
        truths = sorted(json.loads(decoded(listing.read_bytes())).items())
        return [Footage(listing.parent / name, tuple(map(_label, its.get("meteors", [its])))) for name, its in truths]
    except OSError as error:
        raise UserError(f"{listing}: cannot be read ({cause(error)}). It lists the folder's recordings.") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise UserError(f"{listing}: it must be JSON that gives each meteor's frames, begin and end.") from None


def _detected_by_rms(listing: Path) -> list[Footage]:
    """Blocks without a detection are left out, since they may hold what RMS has missed."""
    meteors, found = parse_ftpdetectinfo(read_lines(listing)), []
    for block in find_recordings(sorted(listing.parent.glob("FF_*")), Labels()).recordings:
        labels = [
            Label(int(frames[0]), int(frames[-1]), complex(seen.x[0], seen.y[0]), complex(seen.x[-1], seen.y[-1]))
            for seen in meteors
            if seen.camera == str(block.camera) and len(seen.time) > 1
            if 0 <= (frames := (seen.time - block.first_time) / block.frame_period_s)[0] < block.frames
        ]
        found += [Footage(block.path, tuple(labels))] * bool(labels)
    return found


def _label(truth: dict[str, Any]) -> Label:
    first, last = map(int, truth["frames"])
    if not 0 <= first < last:
        raise ValueError
    return Label(first, last, complex(*truth["begin"]), complex(*truth["end"]))


def clips_from(footage: Footage, cuts: int, rng: np.random.Generator) -> Iterator[Clip]:
    """The whole of it, so many cuts of its sky, and twice as many of each of its meteors."""
    if not (recordings := find_recordings([footage.path], Labels()).recordings):
        raise UserError(f"{footage.path}: it is no recording that can be read.")
    recording = recordings[0]
    frames = np.array([frame.pixels for _, frame in islice(recording.read(), _MAX_FRAMES) if frame])
    yield _whole(recording, frames, footage.meteors, 0, rng)
    for first, last, _, _ in footage.meteors[: recording.kind != "ff"]:
        if first < len(frames):
            yield _whole(recording, frames, footage.meteors, int(first + rng.uniform(0, 0.4) * (last - first)), rng)
    for _ in range(cuts):
        yield _injected(recording, frames, footage.meteors, rng)
        for meteor in (each for each in 2 * footage.meteors if each.last < len(frames)):
            yield _around(recording, frames, meteor, rng)


def _whole(
    recording: Recording, frames: NDArray[Any], own: Sequence[Label], start: int, rng: np.random.Generator
) -> Clip:
    """Cuts seldom hold the few things in a large picture that look like meteors."""
    known = [_known(first - start, last + 1 - first, begin, end) for first, last, begin, end in own]
    return _clip(recording, frames[start:], _sky(frames, recording.frame_period_s, rng), known, 0, rng)


def _known(start_frame: float, life_frames: float, begin: complex, end: complex) -> Known:
    heading_deg, speed = math.degrees(cmath.phase(end - begin)), abs(end - begin) / life_frames
    return Known("meteor", RealMeteor(start_frame, life_frames, begin.real, begin.imag, heading_deg, speed, 40))


def _around(recording: Recording, frames: NDArray[Any], meteor: Label, rng: np.random.Generator) -> Clip:
    """As another camera might have filmed it: from another moment on, coarser, slower, dimmer or mirrored."""
    first, last, begin, end = meteor
    is_block = recording.kind == "ff"
    binning = 1 if is_block else math.ceil(abs(end - begin) / _LONGEST_PX) + int(rng.random() < 0.25)
    every = 1 if is_block else min(int(rng.choice([1, 1, 1, 2, 4])), max((last - first) // 12, 1))
    start = int(rng.choice([max(first - 50 * every, 0), rng.uniform(first, first + 0.4 * (last - first))]))
    low, high = np.sort([[begin.real, begin.imag], [end.real, end.imag]], axis=0)
    left, top = np.maximum(low - binning * rng.uniform(25, 90, 2), 0).astype(int)
    width, height = (np.minimum(high + binning * rng.uniform(25, 90, 2), recording.size) - (left, top)) // (2 * binning)
    width, height = 2 * int(width), 2 * int(height)
    cut = frames[start : last + 50 * every, top : top + height * binning, left : left + width * binning]
    cut = cut[: len(cut) // every * every].reshape(-1, every, height, binning, width, binning)
    top_counts, gain = recording.saturation_counts or 65_535, 1 if is_block else log_uniform(rng, 0.8, 1.5)
    light = np.minimum(cut.mean(axis=(1, 3, 5), dtype=np.float32) * gain + 0.5, min(gain, 1) * top_counts)
    begin, end = ((each - complex(left, top) + 0.5 + 0.5j) / binning - 0.5 - 0.5j for each in (begin, end))
    if rng.random() < 0.5:
        light, begin, end = light.transpose(0, 2, 1), 1j * begin.conjugate(), 1j * end.conjugate()
    known = _known((first - start) / every, (last + 1 - first) / every, begin, end)
    sky = _sky(light, recording.frame_period_s * every, rng)
    return _clip(recording, light.astype(np.uint16, order="C"), sky, [known], 0.3, rng)


def _injected(recording: Recording, frames: NDArray[Any], own: Sequence[Label], rng: np.random.Generator) -> Clip:
    width, height = (min(wanted, side // 2 * 2) for wanted, side in zip(_SIZE, recording.size, strict=True))
    paths = np.array([np.linspace(each.begin, each.end, 50) for each in own], complex).ravel()
    for _ in range(_TRIES):
        left, top = rng.integers(0, np.array(recording.size) - (width, height) + 1)
        away = paths - complex(left + width / 2, top + height / 2)
        if not ((abs(away.real) < width / 2 + _CLEAR_PX) & (abs(away.imag) < height / 2 + _CLEAR_PX)).any():
            break
        width, height = max(width - 6, min(width, 64)), max(height - 4, min(height, 64))
    frames = frames[:, top : top + height, left : left + width][:, :: rng.choice([1, -1]), :: rng.choice([1, -1])]
    sky = _sky(frames, recording.frame_period_s, rng)
    known = list(Visitors(rng, sky, len(frames), 3, bends=True).meteors())
    meteors = [light for _, light in known if isinstance(light, Meteor)]
    return _clip(
        recording, _with_meteors(frames, meteors, sky, recording.saturation_counts or 65_535, rng), sky, known, 0.6, rng
    )


def _sky(frames: NDArray[Any], period_s: float, rng: np.random.Generator) -> SimulationSettings:
    lens = {"psf_sigma_px": rng.uniform(0.8, 1.5), "pixel_scale_arcmin": log_uniform(rng, 3, 20)}
    sky = SimulationSettings.model_validate(lens | {"width": frames.shape[2], "height": frames.shape[1]})
    return sky.model_copy(update={"frame_period_s": period_s})


def _clip(
    recording: Recording,
    frames: NDArray[Any],
    sky: SimulationSettings,
    known: list[Known],
    codec_chance: float,
    rng: np.random.Generator,
) -> Clip:
    top_counts = recording.saturation_counts or 65_535
    if top_counts <= 255 and recording.kind != "ff" and rng.random() < codec_chance:
        options = {"preset": "veryfast", "crf": str(rng.integers(14, 27)), "bf": "0"}
        frames = compressed(frames.astype(np.uint8), "libx264", 0, options)
    levels = np.median(frames[:, ::8, ::8], axis=(1, 2)) + 1
    flares = levels / np.quantile(levels, 0.2) - 1
    no_scenery = np.zeros(frames.shape[1:], bool)
    return Clip(recording.kind, frames, sky.frame_period_s, top_counts, sky, known, False, no_scenery, flares)


def _with_meteors(
    frames: NDArray[Any], meteors: list[Meteor], sky: SimulationSettings, top_counts: int, rng: np.random.Generator
) -> NDArray[np.uint16]:
    lit, sample = frames.astype(np.float32), frames[:, ::7, ::7].astype(np.float32)
    # A codec hides the noise, but not a light that is fainter than a few levels.
    noise_counts = math.hypot(float(np.median(sample.std(axis=0))), top_counts / 170)
    per_count = np.full(frames.shape[1:], 1 / noise_counts, np.float32)
    for meteor in meteors:
        for streak in streaks(meteor, Psf(sky.psf_sigma_px), per_count, 1)[0]:
            if streak.seq < len(lit):
                lit[streak.seq][streak.window] += np.floor(streak.electrons + rng.random(streak.electrons.shape))
    return np.minimum(lit, np.maximum(frames, top_counts)).astype(np.uint16)
