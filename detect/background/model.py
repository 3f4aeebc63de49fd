"""The running model of the sky: what each pixel should read, and how far it strays."""

import math

import numpy as np

from detect.background.correct import Correction
from detect.background.coverage import Coverage
from detect.background.noise import MIN_TWINKLING, Noise, hidden_variance, measure_noise, measure_twinkling, sky_pixels
from detect.background.sky import Sky
from detect.background.turmoil import Turmoil
from detect.background.whiten import (
    Levels,
    Maps,
    Whitened,
    find_twinkle,
    first_estimate,
    relative_variance,
    whiten_and_learn,
)
from detect.compiled import Array
from detect.history import COUNTS_FRAMES, FREE, RECENT_FRAMES, History
from detect.settings import BackgroundSettings

LEARNING_FRAMES = 32
_NOISE_EVERY_FRAMES = 256
_TWINKLE_EVERY_FRAMES = 32
_MEDIAN_TILE_PX = 32


def _tile_medians(image: Array) -> Array:
    """Each tile's median, spread over its pixels."""
    height, width = image.shape
    padded = np.pad(image, ((0, -height % _MEDIAN_TILE_PX), (0, -width % _MEDIAN_TILE_PX)), mode="symmetric")
    tiles = padded.reshape(len(padded) // _MEDIAN_TILE_PX, _MEDIAN_TILE_PX, -1, _MEDIAN_TILE_PX)[:, ::2, :, ::2]
    return np.median(tiles, axis=(1, 3)).repeat(_MEDIAN_TILE_PX, 0).repeat(_MEDIAN_TILE_PX, 1)[:height, :width]


class Background:
    """Turns raw frames into the history's `counts` and `white`, and learns from each."""

    def __init__(self, settings: BackgroundSettings, correction: Correction, history: History) -> None:
        self._settings, self._correction, self._history = settings, correction, history
        shape = history.height, history.width
        self.maps = Maps(*(np.zeros(shape, kind) for kind in (np.float32, np.float32, np.float32, np.uint8)))
        self.noise = Noise(0.0, 1.0, 0.0)
        self._sky_variance, self._min_variance = 1.0, settings.min_variance
        self.coverage = Coverage(history.mask)
        self._sky = Sky(history.width, history.height)
        self.turmoil = Turmoil(history.width, history.height)
        self._twinkling = MIN_TWINKLING
        self._star_damping = 1.0
        self._powers = np.zeros((2, *self._sky.roughness.shape), np.float32)
        self._sky_pixels = np.zeros(0, np.intp)
        self._frames_seen = 0
        self._variance_factor, self._white_centre, self._white_factor = 1.0, 0.0, 1.0

    @property
    def noise_counts(self) -> float:
        """The sigma of a sky pixel in the newest frame."""
        return float(self._sky_variance * self._variance_factor) ** 0.5

    def skew(self) -> float:
        """The s of `whiten_and_learn`, for a sky pixel."""
        return min(self.noise.variance_per_count / self.noise_counts, 0.8)

    def variance_at(self, pixels: Array) -> Array:
        """Of the newest frame, at flat indices."""
        return np.maximum(self.maps.variance.ravel()[pixels] * self._variance_factor, self._min_variance)

    def start(self, raw_frames: Array) -> None:
        """Learn afresh from frames [frame, row, column], which may then be pushed."""
        self._choose_sky_pixels(raw_frames[:8].mean(axis=0, dtype=np.float32))
        self._correction.set_bias(measure_noise(self._sky_samples(raw_frames)).bias_counts)
        frames = np.empty_like(raw_frames)
        for frame, raw in zip(frames, raw_frames, strict=True):
            frame[:] = self._correction.apply(raw)
        samples = self._sky_samples(frames)
        self.noise = measure_noise(samples)
        self._min_variance = max(self._settings.min_variance, hidden_variance(samples[:, ::4]))
        sigma = max(self.noise.variance, self._min_variance) ** 0.5
        levels = samples.mean(axis=1, dtype=np.float32)
        first_estimate(frames, levels - np.median(levels), sigma, self.maps)
        # So few frames give a poor variance. The shot-noise law serves better wherever they do not contradict it.
        mean, trend, variance, _ = self.maps
        self._twinkling, self._star_damping = measure_twinkling(mean, variance, self.noise), 1.0
        starlight = np.maximum(mean - _tile_medians(mean), 0)
        expected = 1.03 * _tile_medians(variance) + self.noise.variance_per_count * starlight
        variance[:] = np.maximum(np.where(variance > 2 * expected, variance, expected), self._min_variance)
        trend[:] = 0
        self._sky.restart()
        self.turmoil.restart()
        self._sky_variance = self.noise.variance
        find_twinkle(self.maps, self._twinkling, 0, 1)
        self._frames_seen = 0
        self._variance_factor, self._white_centre, self._white_factor = 1.0, 0.0, 1.0

    def push(self, raw: Array | None) -> None:
        """Fill the history's newest slots; None stands for a frame that never came."""
        history, due = self._history, self.coverage.count(raw is not None)
        if raw is None:
            return
        # The tracks have not yet claimed this frame's pixels, but they claimed ahead in the frame before.
        before = history.newest - 1
        claimed = before >= history.first and not math.isnan(history.time(before))
        owner = history.owner[before % RECENT_FRAMES] if claimed else history.mask
        frame = self._correction.apply(raw)
        levels = self._equalise(frame, owner)
        for _ in range(8):  # clipping hides most of a large change, so it is approached in steps
            ratio, star_excess = relative_variance(frame, self.maps, self._sky.sheets, owner, levels)
            self._variance_factor = min(max(self._variance_factor * ratio, 1e-2), 1e4)
            levels = levels._replace(variance_factor=self._variance_factor)
            if 0.8 < ratio < 1.25:
                break
        # When all stars change at once, as with the gain, they are held down until the model has caught up.
        self._star_damping = max(1.0, 0.95 * self._star_damping, 8 * (abs(star_excess) - 0.6))
        levels = levels._replace(star_damping=self._star_damping)
        counts, white = history.counts[history.newest % COUNTS_FRAMES], history.white[history.newest % RECENT_FRAMES]
        out = Whitened(counts, white, self._powers, self.turmoil.sums)
        totals = whiten_and_learn(raw, frame, self.maps, self._sky.sheets, owner, levels, out)
        self._frames_seen += 1
        self._normalise(*totals)
        self.turmoil.update(self._sky.sheets.trust)
        find_twinkle(self.maps, self._twinkling, self._frames_seen % _TWINKLE_EVERY_FRAMES, _TWINKLE_EVERY_FRAMES)
        if self._frames_seen % _TWINKLE_EVERY_FRAMES == 0:
            self._sky_variance = float(np.median(self.maps.variance.ravel()[self._sky_pixels[::16]]))
        if due:
            self.coverage.measure(self.maps, self._variance_factor, self.turmoil.trust, counts, raw, owner)
        if self._frames_seen % _NOISE_EVERY_FRAMES == 0:
            self._renew_noise()

    def _normalise(self, total: float, squares: float, pixels: float) -> None:
        """A long track sums a thousand pixels, so an offset of 0.01 sigma would add 0.3 sigma to it."""
        if pixels:
            rate = max(1 / self._frames_seen, 1 / 8)
            self._white_centre = min(max(self._white_centre + rate * total / pixels, -0.3), 0.3)
            self._white_factor = min(max(self._white_factor * max(squares / pixels, 0.25) ** (-rate / 2), 0.7), 1.2)
            if self._settings.equalisation == "local":
                self._sky.learn_roughness(self._powers)

    def _equalise(self, frame: Array, owner: Array) -> Levels:
        settings, mean = self._settings, self.maps.mean
        scale, shift = 1.0, 0.0
        if settings.equalisation == "local":
            sigma = max(self.noise_counts, self._min_variance**0.5)
            self._sky.measure(frame, mean, self.maps.variance, owner, sigma, self.noise.variance_per_count)
        elif settings.equalisation == "global":
            bias = self.noise.bias_counts
            seen, wanted = (float(image.ravel()[self._sky_pixels].mean()) - bias for image in (frame, mean))
            scale = min(max(wanted / seen, 0.05), 20.0) if seen > 0 else 1.0
            shift = bias * (1 - scale)
        return Levels(
            scale,
            shift,
            self.noise.variance_per_count,
            self._variance_factor,
            float(self._min_variance),
            self._white_centre,
            self._white_factor,
            float(settings.saturation_counts),
            1 / settings.block_frames,
        )

    def _choose_sky_pixels(self, mean: Array) -> None:
        low, high = self._settings.sky_low_percentile, self._settings.sky_high_percentile
        self._sky_pixels = sky_pixels(mean, self._history.mask == FREE, low, high)

    def _sky_samples(self, frames: Array) -> Array:
        return frames.reshape(len(frames), -1)[:, self._sky_pixels]

    def _renew_noise(self) -> None:
        history = self._history
        slots = history.slots(LEARNING_FRAMES)
        if len(slots) >= LEARNING_FRAMES // 2:
            self._choose_sky_pixels(self.maps.mean)
            self.noise = measure_noise(np.stack([history.counts[slot].ravel()[self._sky_pixels] for slot in slots]))
            self._twinkling = measure_twinkling(self.maps.mean, self.maps.variance, self.noise)
