"""Scales the whitened frames so that the sum along a streak has a sigma of 1, in every place and frame.

Pixels of unit variance do not promise that. A codec leaves blotches in one place and smooth sky in another, and a key
frame differs from the rest. So the variance is measured where it matters, in sums over about a streak's width.
"""

import numpy as np

from detect.background.equalise import line_sum, new_line, spread_along_rows
from detect.model.tiles import TILE_PX, spread
from detect.model.white_codes import WHITE_UNIT
from kernels.allocation import new_array
from kernels.arrays import F32_2D, F64_1D, I16_2D, U8_2D
from kernels.crew import ALONE, Band, Crew
from kernels.decorators import Array, clip, f32, inlined, kernel
from kernels.float_lanes import FLOATS, put, take, zeros

BIN_PX = 4
BINS = TILE_PX // BIN_PX
_MEMORY_FRAMES = 48
_CLIP_SIGMA, _MOMENTS_CLIP_SIGMA = 3.5, 4.0
_SURE_SIGMA = 3.0  # a tile or a frame gets its own scale only as far as it stands out by more than this
_MEDIAN_POWER = 0.9587  # of the mean of 16 squares of unit variance
_TILE_SCATTER = (2 / BINS**2) ** 0.5  # of one tile's power in one frame
_MIN_VARIANCE = 0.1  # of the sums over that of the pixels; what is smoother has no noise to measure
_MIN_TILE_SHARE = 0.7  # of the usual variance


class StreakNoise:
    def __init__(self, width: int, height: int, crew: Crew = ALONE) -> None:
        tiles, self._crew = (-(-height // TILE_PX), -(-width // TILE_PX)), crew
        self.bins = np.zeros((tiles[0] * BINS, tiles[1] * BINS), f32)  # the newest frame's sums, in sigma
        self._variances, self._factors = np.ones((2, *tiles), f32)
        self.sheet = np.ones((tiles[0], width), f32)  # the factors on the whitened frame
        self._used = np.zeros_like(self.bins)
        self._squares = np.zeros(len(self.bins))  # of each row of bins
        self.restart()

    def restart(self) -> None:
        self._variances[:], self._frames = 1, 0
        self.variance = 1.0  # of a sum in a usual tile, for each of its pixels
        self.pixel_variance = 1.0  # of one pixel, once scaled
        self._pixel_variance = 1.0
        self.skewness = self.excess_kurtosis = 0.0  # of the scaled sums: 0 in plain noise
        self._unsteadiness = 0.0  # the mean square of the frames' own variances about the usual one

    def measure(self, white: Array, owner: Array, twinkle: Array, floored: bool = False) -> None:
        """Frames that are `floored` are quieter than the settings will believe, and are never scaled up."""
        frames = self._frames = min(self._frames + 1, _MEMORY_FRAMES)
        clip_sigma, out = 3 * max(self._pixel_variance, 1) ** 0.5, (self.bins, self._used, self._squares)
        self._crew.in_bands(_add_up_bins, len(white), white, owner, twinkle, clip_sigma, out)
        power = float(self._squares.sum()) / (BIN_PX**2 * float(self._used.sum()) + 1e-9)
        self._pixel_variance += (power - self._pixel_variance) / frames
        self.variance, ratio, tiles = _follow(self.bins, self._used, frames, self._variances, self._factors)
        if floored:
            self.variance = max(self.variance, 1.0)
            np.minimum(self._factors, 1, out=self._factors)
        self.pixel_variance = max(self._pixel_variance / self.variance, 1.0)
        skewness, kurtosis = _scale_bins(
            self.bins, self._used, self._factors, self._frame_variance(ratio, tiles) ** -0.5
        )
        self.skewness += (skewness - self.skewness) / frames
        self.excess_kurtosis += (kurtosis - 3 - self.excess_kurtosis) / frames

    def _frame_variance(self, ratio: float, tiles: int) -> float:
        """A frame's own, as far as it stands out, or the frames are known to differ."""
        error = 1.25 * _TILE_SCATTER / max(tiles, 1) ** 0.5  # of a median
        self._unsteadiness += (min(abs(ratio - 1), 10 * error) ** 2 - self._unsteadiness) / _MEMORY_FRAMES
        belief = max(1 - 2 * error**2 / (self._unsteadiness + 1e-9), 0.0)
        return max(ratio - _SURE_SIGMA * error, 1 + belief * (ratio - 1), _MIN_TILE_SHARE)

    @property
    def tile_shares(self) -> Array:
        """The factor on each tile, over that on a usual one."""
        return np.asarray(self._factors * self.variance**0.5)

    def damp(self, trust: Array) -> None:
        """Fills `sheet`, with each tile damped to its trust."""
        spread_along_rows(self._factors * trust, self.sheet)

    def scale_gain(self, gain: Array, trust: Array) -> None:
        gain *= spread(self._factors * trust, gain.shape)


@kernel
def _add_up_bins(
    white: I16_2D, owner: U8_2D, twinkle: U8_2D, clip_sigma: float, out: tuple[F32_2D, F32_2D, F64_1D], band: Band
) -> None:
    """Fills each bin's sum over the root of its size, its share of calm, free pixels, and each row's squares."""
    (bins, used, powers), width, limit = out, white.shape[1], f32(clip_sigma * WHITE_UNIT)
    sums, counts, squares = new_line(width), new_line(width), new_line(width)
    for top in range(band[0], band[1], BIN_PX):
        for left in range(0, width, FLOATS):
            x = min(left, width - FLOATS)
            total = count = square = zeros()
            for y in range(top, min(top + BIN_PX, band[1])):
                free, calm = max(1 - take(owner, y * width + x), 0), 1 - (1 / 256) * take(twinkle, y * width + x)
                value = free * clip(take(white, y * width + x), -limit, limit)
                total, count, square = total + value, count + free * calm * calm, square + value * value
            put(sums, x, total, 0)
            put(counts, x, count, 0)
            put(squares, x, square, 0)
        powers[top // BIN_PX] = line_sum(squares) / WHITE_UNIT**2
        add_up_fours(sums, 1 / (BIN_PX * WHITE_UNIT), bins, top // BIN_PX)
        add_up_fours(counts, 1 / BIN_PX**2, used, top // BIN_PX)


@inlined
def add_up_fours(line: Array, factor: float, bins: Array, row: int) -> None:
    for x in range(bins.shape[1]):
        bins[row, x] = (line[4 * x] + line[4 * x + 1] + line[4 * x + 2] + line[4 * x + 3]) * f32(factor)


@kernel
def _follow(bins: F32_2D, used: F32_2D, frames: int, variances: F32_2D, factors: F32_2D) -> tuple[float, float, int]:
    """Learns each tile's variance and fills `factors`.

    Returns the usual variance, this frame's over the learnt one, and the number of tiles that tell them.
    """
    rows, columns = variances.shape
    ratios, live, count = new_array(rows * columns, f32), new_array(rows * columns, f32), 0
    for y in range(rows):
        for x in range(columns):
            power, size, variance = f32(0), f32(0), variances[y, x]
            most = f32(_CLIP_SIGMA**2 * (1 + 16 / frames**2)) * variance
            for row in range(y * BINS, (y + 1) * BINS):
                for column in range(x * BINS, (x + 1) * BINS):
                    power, size = power + min(bins[row, column] ** 2, most), size + used[row, column]
            learnt = variance + (power - size * variance) / (BINS**2 * (frames + f32(0.1)))
            variances[y, x] = max(learnt, f32(_MIN_VARIANCE))
            if size > BINS**2 / 2 and learnt > _MIN_VARIANCE:
                ratios[count], live[count] = power / (size * learnt * _MEDIAN_POWER), learnt
                count += 1
    if not count:
        factors[:] = 1
        return 1.0, 1.0, 0
    usual = _middle(live[:count]) / (1 - _TILE_SCATTER**2 / (3 * frames))
    doubt = 1 + _SURE_SIGMA * _TILE_SCATTER / (2 * frames - 1) ** 0.5
    for y in range(rows):
        for x in range(columns):
            share = variances[y, x] / usual
            factors[y, x] = (usual * max(share / doubt, min(share * doubt, 1.0), _MIN_TILE_SHARE)) ** -0.5
    return usual, _middle(ratios[:count]), count


@kernel
def _scale_bins(bins: F32_2D, used: F32_2D, factors: F32_2D, frame_factor: float) -> tuple[float, float]:
    """Scales `factors` and then the bins. Returns the skewness and kurtosis of those that are whole."""
    for y in range(factors.shape[0]):
        for x in range(factors.shape[1]):
            factors[y, x] *= f32(frame_factor)
    line = new_array(bins.shape[1], f32)
    count = total = squares = cubes = fourths = f32(0)
    for row in range(len(bins)):
        if row % BINS == 0:
            for column in range(len(line)):
                line[column] = factors[row // BINS, column // BINS]
        for column in range(len(line)):
            bins[row, column] *= line[column]
            whole = f32(used[row, column] > f32(0.85))
            value = whole * clip(bins[row, column], f32(-_MOMENTS_CLIP_SIGMA), f32(_MOMENTS_CLIP_SIGMA))
            square = value * value
            total, cubes = total + value, cubes + value * square
            count, squares, fourths = count + whole, squares + square, fourths + square * square
    if squares < 1:
        return 0.0, 3.0
    skewness = (cubes - 3 * total * squares / count) / count * (count / squares) ** 1.5
    return float(skewness), float(count * fourths / squares**2)


@inlined
def _middle(values: Array) -> float:
    """The median, by bisection: sorting is slow, and slower to compile."""
    low = high = f32(0)
    for i in range(len(values)):
        high += values[i] * f32(2 / len(values))
    for _ in range(12):
        middle, below = (low + high) * f32(0.5), np.int32(0)
        for i in range(len(values)):
            below += np.int32(values[i] < middle)
        low, high = (middle, high) if 2 * below < len(values) else (low, middle)
    return float(low + high) / 2
