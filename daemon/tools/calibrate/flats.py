"""A flat from recordings or pictures of the night sky."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np

from acquisition.vid_format import header_mask
from calibration.flat import Flat, FlatSums, mesh, relative, same_shape, smoothed
from calibration.photometry import Photometry
from calibration.sky import Array
from calibration.solve import solve
from calibration.stacks import STACK_FRAMES, Stack
from calibration.stars import Stars
from daemon.errors import UserError, tell
from daemon.formats.images import read_calibration_image
from daemon.records import Record
from daemon.tools.calibrate.inputs import ImageSource, alike_images, require_alike
from daemon.tools.calibrate.plates import stars_of

_MOST_STACKS, _MOST_PIXELS = 160, 45e6  # two arrays of each stack are held through the iterations
_SOLVED_STACKS = 8
_MOST_ITERATIONS, _SETTLED_CHANGE = 6, 0.002
_CLOUDY_MAG = 0.15


class FlatSummary(Record):
    frames: int
    cloudy_frames: int
    iterations: int
    settled: bool
    covered_share: float  # of the pixels, that were free of stars at some time
    bias_counts: float | None


@dataclass(frozen=True, eq=False)
class _View:
    image: Array  # without the dark
    stars: Stars
    frames: int
    noise_bias_counts: float | None


def make_flat(
    sources: Sequence[ImageSource], dark_path: Path | None, width_deg: float | None
) -> tuple[Array, FlatSummary]:
    views = list(_views(sources, dark_path))
    if not views:
        raise UserError(f"{sources[0].path}: it holds no whole frame. Give a recording of a clear night sky.")
    ignored = header_mask(views[0].image.shape)
    most_stars = np.percentile([len(view.stars) for view in views], 90)
    starry = [view for view in views if len(view.stars) >= most_stars / 4 or most_stars < 10]
    solved = _solved(starry, width_deg)
    bias_counts = 0.0 if dark_path else _bias_counts(starry, solved, ignored)
    skies = np.array([mesh(view.stars.sky) for view in starry])
    if np.median(skies) - bias_counts < 0.1 * median(view.stars.noise_counts for view in starry) + 1e-9:
        raise UserError(f"{sources[0].path}: the frames are no brighter than a dark. Give frames of the night sky.")
    usual = bias_counts + np.median([relative(sky, bias_counts) for sky in skies], axis=0)
    clear = [view for view in starry if same_shape(view.stars, usual, bias_counts)]
    cloudy = UserError(f"{sources[0].path}: the sky is too cloudy for a flat. Give frames of a clear night.")
    if len(clear) < len(views) / 5:
        raise cloudy

    mean_sky = np.asarray(sum(view.stars.sky for view in clear)) / len(clear)
    smooth = relative(smoothed(mean_sky, ignored), bias_counts)
    sums, change, iterations = FlatSums(ignored.shape), np.inf, 0
    while change > _SETTLED_CHANGE and iterations < _MOST_ITERATIONS:
        sums.clear()
        for view in clear:
            sums.add(view.image, view.stars, bias_counts, ignored)
        (response, change), iterations = sums.iterate(bias_counts, smooth), iterations + 1
    judges = [photometry for view, photometry in solved if view in clear]
    if judges and median(judge.unevenness_mag(Flat("", response)) for judge in judges) > _CLOUDY_MAG:
        raise cloudy
    if most_stars < 10:
        tell("these frames show no stars, so cloud cannot be ruled out.")
    return response, FlatSummary(
        frames=sum(view.frames for view in clear),
        cloudy_frames=sum(view.frames for view in views if view not in clear),
        iterations=iterations,
        settled=change <= _SETTLED_CHANGE,
        covered_share=round(sums.covered_share, 3),
        bias_counts=None if dark_path else round(bias_counts, 1),
    )


def _views(sources: Sequence[ImageSource], dark_path: Path | None) -> Iterator[_View]:
    first = next(sources[0].images(), None)
    if first is None:
        return
    dark = read_calibration_image(dark_path, "dark", first.shape) if dark_path else np.float32(0)
    usable = np.ones(first.shape, bool)
    for stack in _stacks(sources, first, int(np.clip(_MOST_PIXELS // first.size, 4, _MOST_STACKS))):
        image, noise = stack.mean - dark, stack.noise(usable)
        yield _View(image, stars_of(image), len(stack.frames), noise.bias_counts if noise else None)


def _stacks(sources: Sequence[ImageSource], first: Array, most: int) -> Iterator[Stack]:
    """Few frames are all needed, even if that trails the stars."""
    frames = sum(source.frames for source in sources)
    length = min(math.ceil(frames / most), STACK_FRAMES)
    pictures = [source for source in sources if source.recording is None]
    for start in range(0, len(pictures), max(length, frames // most)):
        images = list(alike_images(pictures[start : start + length], first))
        yield Stack(images, [0.0], 0.0)
    for source in sources:
        for stack in source.stacks(max(most * source.frames // frames, 1), length) if source.recording else ():
            require_alike(source.path, stack.mean, first)
            yield stack


def _solved(views: list[_View], width_deg: float | None) -> list[tuple[_View, Photometry]]:
    solved = []
    for view in views[:: 1 + (len(views) - 1) // _SOLVED_STACKS]:
        match = solve(view.stars, width_deg, None, None)
        if match and (photometry := Photometry.of(match, view.stars)):
            solved.append((view, photometry))
    return solved


def _bias_counts(views: list[_View], solved: list[tuple[_View, Photometry]], ignored: Array) -> float:
    by_stars = [photometry.bias_counts(smoothed(view.stars.sky, ignored)) for view, photometry in solved]
    for estimates in (by_stars, [view.noise_bias_counts for view in views]):
        if known := [estimate for estimate in estimates if estimate]:
            return median(known)
    tell("the frames do not show their bias, so it is taken as 0. If the camera has one, give --dark.")
    return 0.0
