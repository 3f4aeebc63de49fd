"""A mount that shakes, and whatever else changes all stars at once, such as a step in exposure.

Each frame's stars are fitted as the model's stars under a small filter, as in difference imaging. What that filter
changes is taken out of the frame, so the stars stand still and the noise is left as it was. A meteor still shakes,
and the filter's centre tells by how much.
"""

import numpy as np

from detect.model.claims import FREE
from detect.model.sky_maps import FrameView, SkyMaps, SkySheets, ask_for_counts
from detect.model.tiles import TILE_PX, between_tiles, spread, tile_quantiles
from kernels.allocation import new_zeros
from kernels.arrays import F32_1D, F32_2D, I64_1D, U8_2D
from kernels.decorators import Array, clip, f32, kernel, rare_kernel
from kernels.float_lanes import FLOATS, above, put, take, within_row, zeros
from kernels.lanes import prefetch

_REACH_PX = 2  # of the filter; it follows a sway of up to 1.5 pixels
_SIDE = 2 * _REACH_PX + 1
_DOWN, _RIGHT = np.mgrid[:_SIDE, :_SIDE].reshape(2, -1) - _REACH_PX
_MOMENTS = np.array([-_RIGHT, -_DOWN, np.ones(_SIDE**2)], f32)  # from the filter to its x, y and gain
_MIN_PIXELS, _MAX_PIXELS = 40, 2048  # with a quarter of the second, a step in gain leaves false meteors among the stars
_TAP_PRIOR = 0.2  # one sigma; smooth stars say little of a filter's fine detail
_HOT_SHARE = 0.15  # a pixel whose neighbours have less of its light is hot, and does not move
# Less than these is left alone: the rms of late, one frame's jolt, and its change of all starlight.
_MIN_RMS_PX, _MIN_JOLT_PX, _MIN_GAIN = 0.04, 0.15, 0.15
_MEMORY_FRAMES = 64
_RENEW_FRAMES, _RENEW_STILL_FRAMES = 32, 256


class ShakeRemover:
    def __init__(self, maps: SkyMaps, mask: Array) -> None:
        self._maps, self._mask = maps, mask
        self._stars = np.zeros((len(mask) + 2 * _REACH_PX, mask.shape[1] + 2 * _REACH_PX), f32)
        self.restart()

    def restart(self) -> None:
        self._pixels = np.zeros(0, np.int64)
        self._age_frames, self._frames, self._mean_square_px = _RENEW_STILL_FRAMES, 0, 0.0
        self._offset_variance = self._gain_variance = 0.0
        self.is_active = False

    @property
    def rms_px(self) -> float:
        """Along one axis, of late; 0 unless it is beyond doubt."""
        square_px = self._mean_square_px - self._offset_variance
        return (square_px / 2) ** 0.5 if square_px > 2 * (_MIN_RMS_PX**2 + self._offset_variance) else 0.0

    def measure(self, view: FrameView, sheets: SkySheets, frames: int = 1) -> complex:
        """How far the frame's stars are off, as x + iy. If it then `is_active`, the frame is to be steadied."""
        self._age_frames, self.is_active = self._age_frames + frames, False
        if self._age_frames > (_RENEW_FRAMES if self.rms_px else _RENEW_STILL_FRAMES):
            self._renew()
        if not len(self._pixels):
            return 0j
        taps = self._taps = _fit(view, sheets, self._pixels, self._limits, self._solver)
        x, y, gain = (_MOMENTS @ taps).tolist()
        square_px, self._frames = x * x + y * y, min(self._frames + 1, _MEMORY_FRAMES)
        self._mean_square_px += (min(square_px, _REACH_PX**2) - self._mean_square_px) / self._frames
        moved = self.rms_px or square_px > _MIN_JOLT_PX**2 + 16 * self._offset_variance
        if not moved and gain**2 < _MIN_GAIN**2 + 16 * self._gain_variance:
            return 0j
        self.is_active = True
        return complex(x, y) / max(1 + gain, 0.5) if moved else 0j

    def steady(self, frame: Array, learning_rate: float) -> None:
        """Puts the stars of the frame that was measured where the model has them."""
        _take_out(frame, self._stars, self._taps, self._maps, learning_rate)

    def _renew(self) -> None:
        """Chooses the pixels that say most about a shift, and solves their least squares in advance."""
        mean, _, variance, _ = self._maps
        stars, self._age_frames = self._stars, 0
        telling = _find_stars(mean - spread(tile_quantiles(mean, 0.5), mean.shape), variance, self._mask, stars)
        pixels = np.flatnonzero(telling > 1)
        pixels = pixels[:: len(pixels) // _MAX_PIXELS + 1] if len(pixels) >= _MIN_PIXELS else pixels[:0]
        self._pixels = pixels = np.ascontiguousarray(pixels)
        rows, columns = np.divmod(pixels, mean.shape[1])
        design = stars[rows[:, None] + _REACH_PX + _DOWN, columns[:, None] + _REACH_PX + _RIGHT].astype(float)
        # A bright star's own twinkling must not pass for that of all.
        sigmas, brightest = np.sqrt(variance.ravel()[pixels]), np.abs(design).max(axis=1, initial=0)
        weighted = design.T / (sigmas**2 + (0.05 * brightest) ** 2)
        covariance = np.linalg.inv(weighted @ design + np.eye(_SIDE**2) / _TAP_PRIOR**2)
        self._solver, self._limits = (covariance @ weighted).astype(f32), (4 * sigmas + brightest).astype(f32)
        x_variance, y_variance, self._gain_variance = np.diag(_MOMENTS @ covariance @ _MOMENTS.T).tolist()
        self._offset_variance = x_variance + y_variance


@kernel
def _find_stars(light: F32_2D, variance: F32_2D, mask: U8_2D, stars: F32_2D) -> Array:
    """Fills the padded `stars` with the light that is no hot pixel's, and returns its squared slope in sigma."""
    height, width = light.shape
    stride, telling = stars.shape[1], new_zeros((height, width), f32)
    for y in range(2, height - 1):
        for left in range(1, width - 1, FLOATS):
            x = max(min(left, width - 1 - FLOATS), 0)
            at, here = y * width + x, take(light, y * width + x)
            around = 0.25 * (
                take(light, at - width) + take(light, at + width) + take(light, at - 1) + take(light, at + 1)
            )
            unless_hot = above(_HOT_SHARE * here, around, above(here * here, take(variance, at), around, here), here)
            put(stars, (y + _REACH_PX) * stride + x + _REACH_PX, unless_hot, 0)
    for y in range(2 + _REACH_PX, height - 1 - _REACH_PX):
        for left in range(1 + _REACH_PX, width - 1 - _REACH_PX, FLOATS):
            x = max(min(left, width - 1 - _REACH_PX - FLOATS), 0)
            at, star = y * width + x, (y + _REACH_PX) * stride + x + _REACH_PX
            across, down = (
                take(stars, star + 1) - take(stars, star - 1),
                take(stars, star + stride) - take(stars, star - stride),
            )
            put(
                telling,
                at,
                above(take(mask, at), FREE, 0, 0.25 * (across * across + down * down) / take(variance, at)),
                0,
            )
    return telling


@kernel
def _fit(view: FrameView, sheets: SkySheets, pixels: I64_1D, limits: F32_1D, solver: F32_2D) -> Array:
    """The filter, less the one that changes nothing."""
    (frame, mean, _, owner, raw), (level, _, row_offsets, column_offsets) = view, sheets
    residuals, taps = new_zeros(len(pixels), f32), new_zeros(len(solver), f32)
    for pixel in pixels:
        prefetch(mean, pixel), ask_for_counts(view, pixel), prefetch(owner, pixel)
    for i in range(len(pixels)):
        y, x = divmod(pixels[i], mean.shape[1])
        if owner[y, x] == FREE:
            upper, lower, share = between_tiles(y, len(level), TILE_PX)
            sky = level[upper, x] + share * (level[lower, x] - level[upper, x]) + row_offsets[y] + column_offsets[x]
            residuals[i] = clip(
                (frame[y, x] if len(frame) else f32(raw[y, x])) - mean[y, x] - sky, -limits[i], limits[i]
            )
    for tap in range(len(taps)):
        total = f32(0)
        for i in range(len(pixels)):
            total += solver[tap, i] * residuals[i]
        taps[tap] = total
    return taps


@rare_kernel
def _take_out(frame: F32_2D, stars: F32_2D, taps: F32_1D, maps: SkyMaps, learning_rate: float) -> None:
    """The model still learns from the change, so that it stays at the middle of the sway as the stars drift."""
    mean, trend, _, _ = maps
    height, width = frame.shape
    rate, stride = f32(learning_rate), stars.shape[1]
    for y in range(height):
        for left in range(0, width, FLOATS):
            x, skipped = within_row(left, width)
            at, change = y * width + x, zeros()
            prefetch(stars, (y + _SIDE) * stride + x), prefetch(mean, at + width), prefetch(trend, at + width)
            for down in range(_SIDE):
                row = zeros()  # a sum of its own, so that the rows need not wait for each other
                for right in range(_SIDE):
                    row = row + taps[down * _SIDE + right] * take(stars, (y + down) * stride + x + right)
                change = change + row
            put(frame, at, take(frame, at) - change * (1 - rate), skipped)
            put(mean, at, take(mean, at) + rate * change, skipped)
            put(trend, at, take(trend, at) + 0.25 * rate * rate * change, skipped)
