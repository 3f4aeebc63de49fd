"""Light that drifts or flickers on a scale between a star's and a tile's: the rays of an aurora, the edges of cloud.

Where a frame's departure from the model is smoother than noise would be, the model takes up that smooth part at once.
A meteor is thin and keeps most of its light, so this costs far less depth than damping the tile would.
"""

import math

import numpy as np

from detect.background.equalise import median_of_nine, new_line, spread_along_rows
from detect.background.streak_noise import BIN_PX, BINS, add_up_fours
from detect.background.whiten import BLAZE_SIGMA, CLIP_SIGMA
from detect.model.claims import FREE, MASKED
from detect.model.sky_maps import FrameView, SkySheets, ask_for_counts, counts_at, sky_row
from detect.model.tiles import TILE_PX, between_tiles
from kernels.allocation import new_array, new_zeros
from kernels.arrays import F32_2D, F32_3D
from kernels.crew import ALONE, Band, Crew
from kernels.decorators import clip, f32, kernel
from kernels.float_lanes import FLOATS, above, put, take, within_row
from kernels.lanes import prefetch

_CALM_EVERY_FRAMES = 8
_RATE = 1 / 8
_SMOOTH_POWER, _FINE_POWER = (6 / 16) ** 2, 0.5 + (6 / 16) ** 2  # of plain noise under a 1-2-1 filter, and of its rest
_EDGE_SHARE = 0.6  # at an edge that filter is 3-1, which passes more noise
_MIN_RATIO = 1.5  # of those two powers; plain noise stays below it in the median of nine tiles
_MIN_SHARE = 0.1  # in the worst tile; bright stars alone reach it now and then
_RECOVERY_RATE = 1 / 64  # slow, since taking the ripples up is what hides them


class Ripples:
    def __init__(self, width: int, height: int, crew: Crew = ALONE) -> None:
        tiles, self._crew = (-(-height // TILE_PX), -(-width // TILE_PX)), crew
        self._bins, self._smooth = np.zeros((2, tiles[0] * BINS, tiles[1] * BINS), f32)
        self._powers, self.shares = np.ones((2, *tiles), f32), np.zeros(tiles, f32)
        self._sheet = np.zeros((tiles[0], width), f32)
        self.restart()

    def restart(self) -> None:
        self._powers[:], self.shares[:], self._frames, self.is_active = 0, 0, 0, False

    def take_up(self, view: FrameView, sheets: SkySheets, variance_factor: float, frames: int = 1) -> None:
        """So many frames have come since the last call."""
        self._frames += frames
        if self.is_active or self._frames % _CALM_EVERY_FRAMES < frames or self._frames < 1 / _RATE:
            self._crew.in_bands(_bin_means, len(view.mean), view, sheets, variance_factor, self._bins)
            _follow(self._bins, self._smooth, self._powers, self.shares, self._frames)
            self.is_active = bool(self.shares.max() > _MIN_SHARE)
            if self.is_active:
                spread_along_rows(self.shares, self._sheet)
                self._crew.in_bands(_add_to_mean, len(view.mean), self._smooth, self._sheet, view.mean)


@kernel
def _bin_means(view: FrameView, sheets: SkySheets, variance_factor: float, bins: F32_2D, band: Band) -> None:
    """Of the departures, with little say for stars. A fireball's light counts as none, and a track's from less."""
    (_, mean, variance, owner, _), width = view, view.mean.shape[1]
    skies, sums, weights, totals = new_line(width), new_line(width), new_line(width), new_array((2, bins.shape[1]), f32)
    for top in range(band[0], band[1], BIN_PX):
        for y in range(top, min(top + BIN_PX, band[1])):
            sky_row(sheets, y, skies)
            for left in range(0, width, FLOATS):
                x, skipped = within_row(left, width)
                at, below = y * width + x, (y + 1) * width + x
                ask_for_counts(view, below), prefetch(mean, below), prefetch(variance, below), prefetch(owner, below)
                inverse = 1 / math.sqrt(variance_factor * take(variance, at))
                sigmas = (counts_at(view, at) - take(mean, at) - take(skies, x)) * inverse
                highest = above(take(owner, at), FREE, CLIP_SIGMA, BLAZE_SIGMA)
                kept = above(take(owner, at), MASKED - 1, 0, clip(highest - sigmas, 0, 1))
                put(sums, x, take(sums, x) + kept * inverse * clip(sigmas, -CLIP_SIGMA, CLIP_SIGMA), skipped)
                put(weights, x, take(weights, x) + inverse * inverse, skipped)
        add_up_fours(sums, 1, totals, 0)
        add_up_fours(weights, 1, totals, 1)
        for x in range(bins.shape[1]):
            bins[top // BIN_PX, x] = totals[0, x] / (totals[1, x] + f32(1e-11))
        for x in range(len(sums)):
            sums[x] = weights[x] = 0


@kernel
def _follow(bins: F32_2D, smooth: F32_2D, powers: F32_3D, shares: F32_2D, frames: int) -> None:
    """Fills `smooth`, and sets the share of it that each tile takes up, as a Wiener filter would."""
    (rows, columns), ratios = bins.shape, new_array(shares.shape, f32)
    line, coarse, fine = new_array(columns + 2, f32), new_zeros(columns, f32), new_zeros(columns, f32)
    for y in range(rows):
        upper, lower = max(y - 1, 0), min(y + 1, rows - 1)
        for x in range(columns):
            line[x + 1] = bins[upper, x] + f32(2) * bins[y, x] + bins[lower, x]
        line[0], line[-1] = line[1], line[-2]
        down = f32((_EDGE_SHARE if y == 0 or y == rows - 1 else 1.0) / _SMOOTH_POWER)
        for x in range(columns):
            value = smooth[y, x] = (line[x] + f32(2) * line[x + 1] + line[x + 2]) * f32(1 / 16)
            coarse[x] += value * value * down
            fine[x] += (bins[y, x] - value) ** 2 * f32(1 / _FINE_POWER) + f32(1e-9)
        if y % BINS == BINS - 1:
            coarse[0], coarse[-1] = _EDGE_SHARE * coarse[0], _EDGE_SHARE * coarse[-1]
            for x in range(shares.shape[1]):
                smooth_power, fine_power = (1 - _RATE) * powers[0, y // BINS, x], (1 - _RATE) * powers[1, y // BINS, x]
                for column in range(x * BINS, (x + 1) * BINS):
                    smooth_power, fine_power = smooth_power + coarse[column], fine_power + fine[column]
                    coarse[column] = fine[column] = 0
                powers[0, y // BINS, x], powers[1, y // BINS, x] = smooth_power, fine_power
                ratios[y // BINS, x] = smooth_power / fine_power
    ratios, least = median_of_nine(ratios), _MIN_RATIO * (1 + 1 / frames)
    for y in range(shares.shape[0]):
        for x in range(shares.shape[1]):
            due = max(1 - least / max(ratios[y, x], 1e-3), 0.0)
            share = max(due, shares[y, x] - _RECOVERY_RATE * (shares[y, x] - due) - 1e-3)
            shares[y, x] = share


@kernel
def _add_to_mean(smooth: F32_2D, shares: F32_2D, mean: F32_2D, band: Band) -> None:
    """`shares` is [tile row, pixel column]."""
    (rows, columns), width = smooth.shape, mean.shape[1]
    lines, made = new_array((2, columns * BIN_PX), f32), -1  # two rows of `smooth` for each pixel, and the later one
    for y in range(band[0], band[1]):
        upper_tile, lower_tile, tile_down = between_tiles(y, len(shares), TILE_PX)
        upper, lower, down = between_tiles(y, rows, BIN_PX)
        for row in range(max(made + 1, upper), lower + 1):
            for x in range(columns):
                left, here, right = smooth[row, max(x - 1, 0)], smooth[row, x], smooth[row, min(x + 1, columns - 1)]
                lines[row % 2, 4 * x], lines[row % 2, 4 * x + 1] = (3 * left + 5 * here) / 8, (left + 7 * here) / 8
                lines[row % 2, 4 * x + 2] = (7 * here + right) / 8
                lines[row % 2, 4 * x + 3] = (5 * here + 3 * right) / 8
        made = lower
        for x in range(width):
            share = shares[upper_tile, x] + tile_down * (shares[lower_tile, x] - shares[upper_tile, x])
            mean[y, x] += share * (lines[upper % 2, x] + down * (lines[lower % 2, x] - lines[upper % 2, x]))
