"""Light that drifts or flickers on a scale between a star's and a tile's: the rays of an aurora, the edges of cloud.

Where a frame's departure from the model is smoother than noise would be, the model takes up that smooth part at once.
A meteor is thin and keeps most of its light, so this costs far less depth than damping the tile would.
"""

import numpy as np

from detect.background.equalise import TILE_PX, between_tiles, median_of_nine, spread_along_rows
from detect.background.sky import SkySheets, sky_row
from detect.background.streak_noise import BIN_PX, BINS
from detect.background.whiten import BLAZE_SIGMA, CLIP_SIGMA, SkyMaps
from detect.compiled import Array, clip, f32, kernel
from detect.history import MASKED, if_free

_CALM_EVERY_FRAMES = 8
_RATE = 1 / 8
_SMOOTH_POWER, _FINE_POWER = (6 / 16) ** 2, 0.5 + (6 / 16) ** 2  # of plain noise under a 1-2-1 filter, and of its rest
_EDGE_SHARE = 0.6  # at an edge that filter is 3-1, which passes more noise
_MIN_RATIO = 1.5  # of those two powers; plain noise stays below it in the median of nine tiles
_RECOVERY_RATE = 1 / 64  # slow, since taking the ripples up is what hides them


class Ripples:
    def __init__(self, width: int, height: int) -> None:
        tiles = -(-height // TILE_PX), -(-width // TILE_PX)
        self._bins, self._smooth = np.zeros((2, tiles[0] * BINS, tiles[1] * BINS), f32)
        self._powers, self.shares = np.ones((2, *tiles), f32), np.zeros(tiles, f32)
        self.restart()

    def restart(self) -> None:
        self._powers[:], self.shares[:], self._frames = 0, 0, 0

    def take_up(self, frame: Array, maps: SkyMaps, owner: Array, sheets: SkySheets, variance_factor: float) -> None:
        self._frames += 1
        if self.shares.any() or self._frames % _CALM_EVERY_FRAMES == 0 or self._frames < 1 / _RATE:
            _bin_means(frame, maps, owner, sheets, variance_factor, self._bins)
            _follow(self._bins, self._smooth, self._powers, self.shares, self._frames)
            if self.shares.any():
                _add_to_mean(self._smooth, self.shares, maps.mean)


@kernel
def _bin_means(
    frame: Array, maps: SkyMaps, owner: Array, sheets: SkySheets, variance_factor: float, bins: Array
) -> None:
    """Of the departures, with little say for stars. A fireball's light counts as none, and a track's from less."""
    mean, _, variance, _ = maps
    height, width = frame.shape
    sums, weights = np.zeros(bins.shape[1] * BIN_PX, f32), np.zeros(bins.shape[1] * BIN_PX, f32)
    skies, factor = np.empty(width, f32), f32(variance_factor**0.5)
    for row in range(len(bins)):
        sums[:], weights[:] = 0, 1e-12
        for y in range(row * BIN_PX, min((row + 1) * BIN_PX, height)):
            sky_row(sheets, y, skies)
            for x in range(width):
                inverse = f32(1) / (factor * np.sqrt(variance[y, x]))
                sigmas = (frame[y, x] - mean[y, x] - skies[x]) * inverse
                highest = f32(CLIP_SIGMA) + if_free(owner[y, x]) * f32(BLAZE_SIGMA - CLIP_SIGMA)
                kept = f32(owner[y, x] != MASKED) * clip(highest - sigmas, f32(0), f32(1))
                sums[x] += kept * inverse * clip(sigmas, f32(-CLIP_SIGMA), f32(CLIP_SIGMA))
                weights[x] += inverse * inverse
        for x in range(bins.shape[1]):
            total = sums[4 * x] + sums[4 * x + 1] + sums[4 * x + 2] + sums[4 * x + 3]
            bins[row, x] = total / (weights[4 * x] + weights[4 * x + 1] + weights[4 * x + 2] + weights[4 * x + 3])


@kernel
def _follow(bins: Array, smooth: Array, powers: Array, shares: Array, frames: int) -> None:
    """Fills `smooth`, and sets the share of it that each tile takes up, as a Wiener filter would."""
    rows, columns = bins.shape
    line = np.empty(columns + 2, f32)
    powers *= f32(1 - _RATE)
    for y in range(rows):
        above, below = bins[max(y - 1, 0)], bins[min(y + 1, rows - 1)]
        for x in range(columns):
            line[x + 1] = above[x] + f32(2) * bins[y, x] + below[x]
        line[0], line[-1] = line[1], line[-2]
        down = f32((_EDGE_SHARE if y in (0, rows - 1) else 1.0) / _SMOOTH_POWER)
        for x in range(columns):
            value = smooth[y, x] = (line[x] + f32(2) * line[x + 1] + line[x + 2]) * f32(1 / 16)
            powers[0, y // BINS, x // BINS] += (
                value * value * down * (f32(_EDGE_SHARE) if x in (0, columns - 1) else f32(1))
            )
            powers[1, y // BINS, x // BINS] += (bins[y, x] - value) ** 2 * f32(1 / _FINE_POWER) + f32(1e-9)
    ratios, least = median_of_nine(powers[0] / powers[1]), _MIN_RATIO * (1 + 1 / frames)
    for y in range(shares.shape[0]):
        for x in range(shares.shape[1]):
            due = max(1 - least / max(ratios[y, x], 1e-3), 0.0)
            share = max(due, shares[y, x] - _RECOVERY_RATE * (shares[y, x] - due) - 1e-3)
            shares[y, x] = share


@kernel
def _add_to_mean(smooth: Array, shares: Array, mean: Array) -> None:
    height, width = mean.shape
    sheet, lines = np.empty((len(shares), width), f32), np.empty((len(smooth), smooth.shape[1] * BIN_PX), f32)
    spread_along_rows(shares, sheet)
    for row in range(len(smooth)):
        for x in range(smooth.shape[1]):
            left, here, right = smooth[row, max(x - 1, 0)], smooth[row, x], smooth[row, min(x + 1, smooth.shape[1] - 1)]
            lines[row, 4 * x], lines[row, 4 * x + 1] = (3 * left + 5 * here) / 8, (left + 7 * here) / 8
            lines[row, 4 * x + 2], lines[row, 4 * x + 3] = (7 * here + right) / 8, (5 * here + 3 * right) / 8
    for y in range(height):
        above, below, down = between_tiles(y, len(lines), BIN_PX)
        upper, lower, tile_down = between_tiles(y, len(sheet), TILE_PX)
        for x in range(width):
            share = sheet[upper, x] + tile_down * (sheet[lower, x] - sheet[upper, x])
            mean[y, x] += share * (lines[above, x] + down * (lines[below, x] - lines[above, x]))
