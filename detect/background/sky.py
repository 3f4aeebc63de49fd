"""The smooth changes of the sky, which come too fast for each pixel to learn: cloud, aurora, flashes, banding."""

from typing import NamedTuple

import numpy as np

from detect.background.equalise import (
    TILE_PX,
    FrameView,
    Sums,
    between_tiles,
    broad_part,
    excess_sums,
    line_offsets,
    spread_along_rows,
)
from detect.background.tiles import spread
from detect.compiled import Array, clip, f32, inlined, kernel

_CLIP_SIGMA = 3.0
_HAZE_RATE, _ROUGHNESS_RATE = 1 / 8, 1 / 24
_CALM_SIGMA, _CALM_FRAMES = 0.16, 32  # noise alone spreads the flash over 0.1 sigma
_MAX_PASSES = 12
_BANDING_POWER = 1.25  # lines are corrected only if they stray this much more than noise explains


class SkySheets(NamedTuple):
    """What the pixel loop interpolates. The first two are [tile row, pixel column]."""

    level: Array
    variance_factor: Array
    row_offsets: Array
    column_offsets: Array


@inlined
def sky_row(sheets: SkySheets, y: int, out: Array) -> None:
    """How far the frame's sky stands above the mean, in one row."""
    level, _, row_offsets, column_offsets = sheets
    above, below, share = between_tiles(y, len(level), TILE_PX)
    offset = row_offsets[y]
    for x in range(len(out)):
        out[x] = level[above, x] + share * (level[below, x] - level[above, x]) + offset + column_offsets[x]


class _SkyState(NamedTuple):
    """The first three are [tile row, tile column]."""

    haze: Array
    trend: Array  # of the haze
    roughness: Array
    banding: Array  # of rows and of columns: their power over that of noise
    sums: Sums
    sheets: SkySheets


class SmoothSky:
    """Haze is followed from frame to frame in small tiles; a flash is measured in each frame, over larger ones."""

    def __init__(self, width: int, height: int) -> None:
        tiles = -(-height // TILE_PX), -(-width // TILE_PX)
        self._haze, trend, self.roughness = np.zeros((3, *tiles), f32)
        sums = Sums(np.zeros((2, *tiles), f32), np.zeros((2, height), f32), np.zeros((2, width), f32))
        level, variance_factor = np.zeros((2, tiles[0], width), f32)
        self.sheets = SkySheets(level, variance_factor, np.zeros(height, f32), np.zeros(width, f32))
        self._state = _SkyState(self._haze, trend, self.roughness, np.ones(2), sums, self.sheets)
        self.restart()

    def restart(self) -> None:
        for array in (self._haze, self._state.trend, *self.sheets):
            array[:] = 0
        self.roughness[:] = self.sheets.variance_factor[:] = 1
        self._state.banding[:], self._calm_frames = 1, 0

    def measure(self, view: FrameView, sigma: float, variance_per_count: float) -> None:
        """Fill the sheets for a frame whose sky pixels have about this sigma."""
        flash, step = _find_flash(view, self._state, sigma)
        self._calm_frames = _fill_sheets(flash, step, self._state, self._calm_frames, sigma, variance_per_count)

    def with_haze(self, mean: Array) -> Array:
        """Among twinkling stars the mean and the haze drift apart by some sigma. Only their sum is the sky."""
        return np.asarray(mean + spread(self._haze, mean.shape))

    def learn_roughness(self, powers: Array) -> None:
        """From the sums and counts of whitened squares: where the noise is greater or less than the model's."""
        _follow_roughness(powers, self.roughness)


@kernel
def _find_flash(view: FrameView, state: _SkyState, sigma: float) -> tuple[Array, Array]:
    """The flash, and the last step towards it, which the sums still hold."""
    haze, level, sums = state.haze, state.sheets.level, state.sums
    flash, limit = np.zeros_like(haze), _CLIP_SIGMA * sigma
    step = flash
    for _ in range(_MAX_PASSES):  # clipping hides most of a large change, so the limit follows its size
        spread_along_rows(haze + flash, level)
        excess_sums(view, level, limit, sums)
        step = broad_part(sums.tiles)
        flash += step
        largest = float(np.abs(step).max())
        if largest < sigma and limit < 2 * _CLIP_SIGMA * sigma:
            break
        limit = _CLIP_SIGMA * max(sigma, 2 * largest)
    return flash, step


@kernel
def _fill_sheets(flash: Array, step: Array, state: _SkyState, calm_frames: int, sigma: float, per_count: float) -> int:
    """Returns for how many frames the sky has now been calm. `per_count` is the variance that a count adds."""
    haze, _, roughness, banding, sums, sheets = state
    # Following the sky takes 1.5% of a meteor's light with it, so a calm sky is followed only loosely.
    calm_frames = calm_frames + 1 if flash.max() - flash.min() < _CALM_SIGMA * sigma else 0
    calm = calm_frames > _CALM_FRAMES
    if calm:
        step[:] = flash[:] = flash.mean()
    _follow_haze(state, step, flash, sigma, _HAZE_RATE / (1 + 3 * calm))
    spread_along_rows(haze + flash, sheets.level)
    # Light that has only now come to a part of the frame brings its shot noise with it.
    shot_noise = (flash - f32(flash.mean())) * f32(per_count / sigma**2)
    spread_along_rows(roughness * np.maximum(f32(1) + shot_noise, f32(1)), sheets.variance_factor)
    for axis, (lines, offsets) in enumerate(((sums.rows, sheets.row_offsets), (sums.columns, sheets.column_offsets))):
        banding[axis] += (line_offsets(lines, sigma**2, offsets) - banding[axis]) / 8
        offsets *= f32(1 - 1 / banding[axis] if banding[axis] > _BANDING_POWER else 0)
    return calm_frames


@kernel
def _follow_haze(state: _SkyState, step: Array, flash: Array, sigma: float, rate: float) -> None:
    """A level-and-trend filter for each tile. It slowly takes over a flash that stays."""
    haze, trend, sums = state.haze, state.trend, state.sums.tiles
    for y in range(haze.shape[0]):
        for x in range(haze.shape[1]):
            left_over = (sums[0, y, x] - step[y, x] * sums[1, y, x]) / (sums[1, y, x] + 16)
            error = clip(left_over, -0.4 * sigma, 0.4 * sigma) + clip(flash[y, x], -0.1 * sigma, 0.1 * sigma)
            trend[y, x] = 0.98 * trend[y, x] + rate**2 / 4 * error + 1e-12  # never denormal
            lasting = flash[y, x] / 32 if abs(flash[y, x]) > sigma else 0.0
            change = rate * error + trend[y, x] + lasting
            haze[y, x] += change
            flash[y, x] -= change - rate * left_over  # their sum keeps to what this frame shows


@kernel
def _follow_roughness(powers: Array, roughness: Array) -> None:
    typical = max(powers[0].sum() / max(powers[1].sum(), 1.0), 1e-3)
    for y in range(roughness.shape[0]):
        for x in range(roughness.shape[1]):
            excess = (powers[0, y, x] / typical - powers[1, y, x]) / (powers[1, y, x] + 16)
            rate = _ROUGHNESS_RATE if excess < 0.6 else 4 * _ROUGHNESS_RATE
            factor = roughness[y, x] * (1 + rate * excess)
            roughness[y, x] = clip(factor + (1 - factor) / 512, 0.3, 1000.0)
