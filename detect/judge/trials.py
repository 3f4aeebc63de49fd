"""Measures what the search would have found, by adding made-up meteors to its own recent frames.

A trial is drawn into the frames, put to the matched filter and the judge, and taken out again before any other
stage looks. So nothing of it can reach a track, and it feels the real noise, stars, cloud and threshold.
"""

import cmath
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from calibration.psf import streak_area_px
from detect.model.claims import FREE
from detect.model.history import COUNTS_FRAMES, RECENT_FRAMES
from detect.model.motion import Cue, Motion
from detect.model.settings import DetectionSettings
from detect.model.trials import FOUND, cells_at, lit_frames
from detect.model.white_codes import CODE_SIGMA, SIGMAS_OF_CODES, codes_of
from detect.search.blind.plan import WINDOW_FRAMES
from detect.tracks.tools import TrackTools
from detect.tracks.track import Track
from kernels.decorators import Array

_CELLS = 16  # along the longer side
_SAMPLES = 8  # along a cell's side
# A short recording needs its trials sooner, until they are so many that its few meteors limit the flux.
_EARLY_FRAMES, _EARLY_EVERY_FRAMES, _EVERY_FRAMES, _TRIALS_FOR_A_TRACK = 2048, 8, 40, 4
_WAIT_FRAMES, _LONGEST_FRAMES = 8, 36  # a real seed has waited about as long; the rest of the history is for controls
_SIGMAS_FRAMES, _REACH_SIGMAS = (1.0, 10.0), 2.3  # of the light curve, which is a parabola in magnitudes
_NEAR_THRESHOLDS, _BRIGHT_THRESHOLDS, _BRIGHT_SHARE = (0.65, 1.7), (1.7, 4.0), 0.2
_SLOWEST_PX_PER_FRAME = 2.0


class TrialRunner:
    def __init__(self, settings: DetectionSettings, tools: TrackTools, is_meteor: Callable[[Track], bool]) -> None:
        self._settings, self._tools, self._is_meteor = settings, tools, is_meteor
        self._history, self._background, self._optics, self._matcher, *_ = tools
        self._size = size = tools.history.width, tools.history.height
        self._shape = tuple(max(round(_CELLS * side / max(size)), 1) for side in size[::-1])
        self._rows, self._columns = (
            ((np.arange(count * _SAMPLES) + 0.5) * side / (count * _SAMPLES)).astype(int)
            for count, side in zip(self._shape, size[::-1], strict=True)
        )
        self._gains: Array | None = None
        self._done: list[tuple[float, ...]] = []
        self._frames = self._count = 0

    def take(self) -> tuple[Array, Array]:
        """Each cell's sigmas for a count of light, now, and the trials since the last call."""
        done, self._done = np.array(self._done).reshape(-1, FOUND + 1), []
        return self._measure_gains(), done

    def run_if_due(self, threshold_sigma: float, tracks_found: int) -> None:
        history, self._frames = self._history, self._frames + 1
        is_early = self._frames < _EARLY_FRAMES and self._count < _TRIALS_FOR_A_TRACK * tracks_found
        every = _EARLY_EVERY_FRAMES if is_early else _EVERY_FRAMES
        if self._frames % every or history.newest - history.first < RECENT_FRAMES:
            return
        if self._gains is None or self._frames % RECENT_FRAMES < every:
            self._gains = self._measure_gains()
        chance = np.random.default_rng(history.newest)
        sigma_frames = _log_uniform(chance, *_SIGMAS_FRAMES)
        stop = history.newest + 1 - _WAIT_FRAMES
        frames = np.arange(stop - min(math.ceil(2 * _REACH_SIGMAS * sigma_frames), _LONGEST_FRAMES), stop)
        speed = _log_uniform(chance, _SLOWEST_PX_PER_FRAME, self._settings.max_speed_px_per_frame)
        place, heading = complex(*chance.uniform(0, self._size)), cmath.exp(2j * math.pi * chance.random())
        motion = Motion.linear(place, speed * heading, frames.mean() + chance.random())
        lights = np.exp(-(((frames + 0.5 - motion.time) / sigma_frames) ** 2) / 2)
        places = motion.at(frames + 0.5)
        gains = np.append(self._gains, 0)[cells_at(np.c_[places.real, places.imag], self._size, self._shape)]
        if (gains > 0).sum() <= self._settings.min_frames:
            return
        powers = (lights * gains) ** 2 / streak_area_px(self._optics.psf.usual_sigma_px, speed)
        snr = threshold_sigma * _log_uniform(
            chance, *(_BRIGHT_THRESHOLDS if chance.random() < _BRIGHT_SHARE else _NEAR_THRESHOLDS)
        )
        with self._drawn(motion, frames, lights * snr / math.sqrt(powers.sum()), chance):
            is_found = self._is_found(motion, frames, threshold_sigma)
        self._count += 1
        middle = complex(powers @ places / powers.sum())
        self._done.append((middle.real, middle.imag, speed, float(lit_frames(powers)), snr, is_found))

    def _measure_gains(self) -> Array:
        rows, columns = self._rows[:, None], self._columns[None]
        gains = self._background.gain[rows, columns] * (self._history.mask[rows, columns] == FREE)
        return np.sqrt((gains**2).reshape(self._shape[0], _SAMPLES, -1, _SAMPLES).mean(axis=(1, 3)))

    def _is_found(self, motion: Motion, frames: Array, threshold_sigma: float) -> bool:
        """The blind search is not run. Its seed is a window of the true track that reaches the seeds' threshold."""
        blind, first = self._settings.blind, int(frames[0])
        snr, _, _ = self._matcher.scores(motion, first, first + len(frames))
        windows = np.convolve(snr, np.ones(WINDOW_FRAMES), "valid") / math.sqrt(WINDOW_FRAMES)
        if windows.max() < blind.seed_sigma:
            return False
        sums = np.r_[0, np.cumsum(snr)]
        lengths = np.arange(len(sums)) - np.arange(len(sums))[:, None]
        runs = np.where(lengths >= WINDOW_FRAMES, (sums - sums[:, None]) / np.sqrt(np.maximum(lengths, 1)), -np.inf)
        begin, stop = divmod(int(runs.argmax()), len(sums))  # as far as a seed would have grown
        cue = Cue(motion, first + begin, first + stop, "blind")
        weights = self._matcher.first_look(cue, threshold_sigma)
        if weights is None or (sighting := self._matcher.confirm(cue, weights, threshold_sigma)) is None:
            return False
        track = Track(0, FREE, sighting, self._tools)
        track.follow()
        return self._is_meteor(track)

    @contextmanager
    def _drawn(self, motion: Motion, frames: Array, counts: Array, chance: np.random.Generator) -> Iterator[None]:
        white, background = self._history.white, self._background
        which, rows, columns, shares = _streaks(motion, frames, self._optics.psf.sigma_px(motion.place), self._size)
        where = frames[which] % RECENT_FRAMES, rows, columns
        before, skew = white[where], max(background.skew(), 0.02)
        gains, in_counts = background.gain[rows, columns], (frames[which] % COUNTS_FRAMES, rows, columns)
        added, counts_before = counts[which] * shares * gains, self._history.counts.read(in_counts)
        added += np.sqrt(skew * added) * chance.standard_normal(len(added))  # the light's own noise
        # Whitening is a square root, which is undone and done again.
        root = np.sqrt(np.maximum((1 + skew / 2 * SIGMAS_OF_CODES[before]) ** 2 + skew * added, 0))
        try:  # without a dither, faint light would be rounded away
            white[where] = codes_of((root - 1) * 2 / skew + CODE_SIGMA * chance.uniform(-0.5, 0.5, len(root)))
            self._history.counts.write(in_counts, counts_before + added / np.maximum(gains, 1e-9) + 0.5)
            yield
        finally:
            white[where] = before
            self._history.counts.write(in_counts, counts_before)


def _streaks(motion: Motion, frames: Array, sigma_px: float, size: tuple[int, int]) -> tuple[Array, ...]:
    """The lit pixels: each one's index among the frames, row, column, and share of that frame's light."""
    middles, reach_px = motion.at(frames + 0.5), 3 * sigma_px
    is_steep = abs(motion.heading.imag) > abs(motion.heading.real)
    main, side = (1j, 1) if is_steep else (1, 1j)
    slope = (motion.heading / side).real / (motion.heading / main).real
    steps, sideways = (
        np.arange(-math.ceil(n), math.ceil(n) + 1) for n in (motion.speed / 2 + reach_px, 1.4 * reach_px)
    )
    pixels = np.round(middles[:, None, None] + (steps * (main + side * slope))[:, None] + sideways * side)
    offsets = (pixels - middles[:, None, None]) / motion.heading / sigma_px
    half = motion.speed / 2 / sigma_px
    along = (np.tanh(0.85 * (offsets.real + half)) - np.tanh(0.85 * (offsets.real - half))) / 2  # as erf, to 0.01
    shares = along * np.exp(-(offsets.imag**2) / 2) / (motion.speed * sigma_px * math.sqrt(2 * math.pi))
    is_lit = (pixels.real >= 0) & (pixels.real < size[0]) & (pixels.imag >= 0) & (pixels.imag < size[1])
    is_lit &= shares > 0.01 * shares.max()
    return np.nonzero(is_lit)[0], pixels.imag[is_lit].astype(int), pixels.real[is_lit].astype(int), shares[is_lit]


def _log_uniform(chance: np.random.Generator, least: float, most: float) -> float:
    return float(least * (most / least) ** chance.random())
