"""The smooth changes of the sky, which come too fast for each pixel to learn: cloud, aurora, flashes, banding."""

from typing import NamedTuple

import numpy as np

from detect.background.equalise import Sums, broad_part, excess_sums, line_offsets, spread_along_rows
from detect.model.sky_maps import FrameView, SkySheets
from detect.model.tiles import TILE_PX, spread
from kernels.arrays import F32_2D, F32_3D
from kernels.crew import ALONE, Crew
from kernels.decorators import Array, clip, f32, kernel

_CLIP_SIGMA = 3.0
_HAZE_RATE, _CALM_HAZE_RATE, _ROUGHNESS_RATE = 1 / 8, 1 / 128, 1 / 24
_CALM_SIGMA, _CALM_FRAMES = 0.16, 32  # noise alone spreads the flash over 0.1 sigma
_GLANCES, _MAX_PASSES = 4, 12
_USUAL_ROUGHNESS = 0.2  # about 1
_BANDING_POWER = 1.25  # lines are corrected only if they stray this much more than noise explains


class _SkyState(NamedTuple):
    """The first three are [tile row, tile column]."""

    haze: F32_2D
    trend: F32_2D  # of the haze
    roughness: F32_2D
    sums: F32_3D
    sheets: SkySheets


class SmoothSky:
    """Haze is followed from frame to frame in small tiles; a flash is measured in each frame, over larger ones."""

    def __init__(self, width: int, height: int, crew: Crew = ALONE) -> None:
        tiles, self._crew = (-(-height // TILE_PX), -(-width // TILE_PX)), crew
        self._haze, trend, self.roughness = np.zeros((3, *tiles), f32)
        self._sums = Sums(np.zeros((2, *tiles), f32), np.zeros((2, height), f32), np.zeros((2, tiles[0], width), f32))
        level, variance_factor = np.zeros((2, tiles[0], width), f32)
        self.sheets = SkySheets(level, variance_factor, np.zeros(height, f32), np.zeros(width, f32))
        self._state = _SkyState(self._haze, trend, self.roughness, self._sums.tiles, self.sheets)
        self._flashes = np.zeros((_GLANCES, *tiles), f32)
        self.restart()

    def restart(self) -> None:
        for array in (self._haze, self._state.trend, *self.sheets):
            array[:] = 0
        self.roughness[:] = self.sheets.variance_factor[:] = 1
        self._banding = [1.0, 1.0]  # of rows and of columns: their power over that of noise
        self._calm_frames = 0

    @property
    def is_calm(self) -> bool:
        return self._calm_frames > _CALM_FRAMES

    @property
    def has_banding(self) -> bool:
        return max(self._banding) > _BANDING_POWER

    def measure(self, view: FrameView, sigma: float, variance_per_count: float) -> None:
        """Fill the sheets for a frame whose sky pixels have about this sigma.

        Following the sky takes 1.5% of a meteor's light with it, so a calm sky is followed only loosely, and each
        frame shows it a quarter of its rows.
        """
        is_glance = self.is_calm and not self.has_banding
        flash, step = self._find_flash(view, sigma, _GLANCES if is_glance else 1)
        self._flashes[self._calm_frames % _GLANCES] = flash
        spread_sigma = np.ptp(flash) / sigma
        if is_glance:  # which is noisier, but the latest ones together are as good as a whole look
            spread_sigma = max(spread_sigma / _GLANCES**0.5, np.ptp(self._flashes.sum(axis=0)) / _GLANCES / sigma)
        self._calm_frames = self._calm_frames + 1 if spread_sigma < _CALM_SIGMA else 0
        if is_glance and not self._calm_frames:
            flash, step = self._find_flash(view, sigma, 1)
        if calm := self.is_calm:
            step[:] = flash[:] = flash.sum() / flash.size
        _follow_haze(self._state, step, flash, sigma, _CALM_HAZE_RATE if calm else _HAZE_RATE, variance_per_count)
        lines = self._sums.rows, self._sums.columns.sum(axis=1)
        for axis, offsets in enumerate((self.sheets.row_offsets, self.sheets.column_offsets)):
            self._banding[axis] += (line_offsets(lines[axis], sigma**2, offsets) - self._banding[axis]) / 8
            offsets *= f32(1 - 1 / self._banding[axis] if self._banding[axis] > _BANDING_POWER else 0)

    def with_haze(self, mean: Array) -> Array:
        """Among twinkling stars the mean and the haze drift apart by some sigma. Only their sum is the sky."""
        return np.asarray(mean + spread(self._haze, mean.shape))

    def learn_roughness(self, powers: Array, typical: float, is_floored: bool) -> None:
        """From the sums, counts and mean of whitened squares: where the noise is greater or less than the model's."""
        _follow_roughness(powers, max(typical, 1e-3), 0.0 if is_floored else 2 * _ROUGHNESS_RATE, self.roughness)

    def _find_flash(self, view: FrameView, sigma: float, row_step: int) -> tuple[Array, Array]:
        """The flash, and the last step towards it, which the sums still hold."""
        level, rows_taken = self.sheets.level, (self._calm_frames % row_step, row_step)
        flash, limit = np.zeros_like(self._haze), _CLIP_SIGMA * sigma
        for _ in range(_MAX_PASSES):  # clipping hides most of a large change, so the limit follows its size
            spread_along_rows(self._haze + flash, level)
            self._crew.in_bands(excess_sums, len(view.mean), view, level, limit, rows_taken, self._sums)
            flash += (step := broad_part(self._sums.tiles))
            largest = float(np.abs(step).max())
            if largest < sigma and limit < 2 * _CLIP_SIGMA * sigma:
                break
            limit = _CLIP_SIGMA * max(sigma, 2 * largest)
        return flash, step


@kernel
def _follow_haze(state: _SkyState, step: F32_2D, flash: F32_2D, sigma: float, rate: float, per_count: float) -> None:
    """A level-and-trend filter for each tile, which slowly takes over a flash that stays. Then it fills the sheets.

    `per_count` is the variance that a count adds.
    """
    (haze, trend, roughness, sums, sheets), mean_flash = state, 0.0
    for y in range(haze.shape[0]):
        for x in range(haze.shape[1]):
            left_over = (sums[0, y, x] - step[y, x] * sums[1, y, x]) / (sums[1, y, x] + 16)
            error = clip(left_over, -0.4 * sigma, 0.4 * sigma) + clip(flash[y, x], -0.1 * sigma, 0.1 * sigma)
            trend[y, x] = 0.98 * trend[y, x] + rate**2 / 4 * error + 1e-12  # never denormal
            lasting = flash[y, x] / 32 if abs(flash[y, x]) > sigma else 0.0
            change = rate * error + trend[y, x] + lasting
            haze[y, x] += change
            flash[y, x] -= change - rate * left_over  # their sum keeps to what this frame shows
            mean_flash += flash[y, x] / flash.size
    for y in range(haze.shape[0]):
        for x in range(haze.shape[1]):
            # Light that has only now come to a part of the frame brings its shot noise with it.
            step[y, x] = roughness[y, x] * max(1 + (flash[y, x] - mean_flash) * per_count / sigma**2, 1.0)
            flash[y, x] += haze[y, x]
    spread_along_rows(flash, sheets.level)
    spread_along_rows(step, sheets.variance_factor)


@kernel
def _follow_roughness(powers: F32_3D, typical: float, pull: float, roughness: F32_2D) -> None:
    """The usual tile is pulled to 1, or all would drift upwards together, and the frame's own factor downwards.

    On the floor of the variance that factor has no say, and the tiles alone tell the noise.
    """
    balance = 0.0
    for y in range(roughness.shape[0]):
        for x in range(roughness.shape[1]):
            balance += clip(roughness[y, x] - 1, -_USUAL_ROUGHNESS, _USUAL_ROUGHNESS) / (
                _USUAL_ROUGHNESS * roughness.size
            )
    for y in range(roughness.shape[0]):
        for x in range(roughness.shape[1]):
            excess = (powers[0, y, x] / typical - powers[1, y, x]) / (powers[1, y, x] + 8)
            rate = _ROUGHNESS_RATE if excess < 0.6 else 4 * _ROUGHNESS_RATE
            factor = roughness[y, x] * (1 + rate * excess) * (1 - pull * max(balance, 0.0))
            roughness[y, x] = clip(factor + (1 - factor) / 512, 0.3, 1000.0)
