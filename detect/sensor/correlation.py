"""Noise that neighbouring pixels or frames share, as after a codec, a denoising camera or a slow amplifier.

The matched filter adds up pixels as if each had noise of its own. These filters make that so. They are symmetric in
the image, so they move no light.
"""

import numpy as np

from detect.model.claims import if_free
from detect.model.white_codes import WHITE_UNIT
from kernels.allocation import new_zeros
from kernels.arrays import I16_2D, U8_2D
from kernels.crew import ALONE, Band, Crew
from kernels.decorators import Array, clip, f32, kernel, rare_kernel

_ROW_STEP = 16
_CLIP = 3 * WHITE_UNIT
_MEMORY_FRAMES = 32
_WHITE_EVERY_FRAMES = 4  # noise that has shown none is measured less often
_MIN_CORRELATION = 0.03  # less costs under a thousandth of the depth
_MAX_IN_IMAGE, _MAX_IN_TIME = 0.5, 0.9  # stronger filters would mostly lift the noise of rounding
_SURE_SIGMA = 5.0


class Correlation:
    def __init__(self, width: int, height: int, crew: Crew = ALONE) -> None:
        self._crew = crew
        self._before = np.zeros((height, width), np.int16)
        self.restart()

    def restart(self) -> None:
        self._before[:], self._frames, self._age_frames = 0, 0, 0
        self.along_rows = self.along_columns = self.in_time = 0.0
        self.variance_gain = 1.0  # what the filters do to the variance of a broad sum in one frame

    def remove(self, white: Array, owner: Array) -> None:
        """Measures a whitened frame, and filters it in place."""
        self._age_frames += 1
        is_white = max(map(abs, (self.along_rows, self.along_columns, self.in_time))) < _MIN_CORRELATION / 2
        if is_white and self._frames == _MEMORY_FRAMES and self._age_frames % _WHITE_EVERY_FRAMES:
            if (self._age_frames + 1) % _WHITE_EVERY_FRAMES == 0:
                _filter_in_time(white, self._before, 0.0, _ROW_STEP, (0, len(white)))  # which only keeps those rows
            return
        every_row = abs(self.in_time) >= _MIN_CORRELATION
        power, rows, columns, in_time, pixels = _products(white, self._before, owner)
        if power:
            self._frames = min(self._frames + 1, _MEMORY_FRAMES)
            self.along_rows += (rows / power - self.along_rows) / self._frames
            self.along_columns += (columns / power - self.along_columns) / self._frames
        in_time = in_time if in_time < 2 else self.in_time
        self.in_time += (in_time - self.in_time) / max(self._frames - 1, 1)
        # A key frame shares nothing with the frame before it, and a repeated frame all.
        in_time = in_time if abs(in_time - self.in_time) * pixels**0.5 > _SURE_SIGMA else self.in_time
        least = max(_MIN_CORRELATION, _SURE_SIGMA / (pixels * self._frames + 1) ** 0.5)
        rows, columns, in_time = (
            min(max(value, -most), most) if abs(value) > least else 0.0
            for value, most in (
                (self.along_rows, _MAX_IN_IMAGE),
                (self.along_columns, _MAX_IN_IMAGE),
                (in_time * every_row, _MAX_IN_TIME),
            )
        )
        crew, row_step = (self._crew, 1) if abs(self.in_time) >= _MIN_CORRELATION else (ALONE, _ROW_STEP)
        crew.in_bands(_filter_in_time, len(white), white, self._before, in_time, row_step)
        if rows or columns:
            _filter_in_image(white, rows / 2, columns / 2)
        self.variance_gain = ((1 - rows) * (1 - columns)) ** 2


@kernel
def _products(white: I16_2D, before: I16_2D, owner: U8_2D) -> tuple[float, float, float, float, float]:
    """Sums over some rows: of a pixel times itself, and times the next of its row and of its column.

    Then the correlation with the frame before, or 2 if there is none, and the number of samples. It is of sums of
    four pixels, as in a streak: a codec renews fine detail more often than coarse.
    """
    height, width = white.shape
    power = rows = columns = shared = now_power = before_power = pixels = f32(0)
    line = new_zeros(width, f32)
    low, high = f32(-_CLIP), f32(_CLIP)
    for y in range(_ROW_STEP // 2, height - 1, _ROW_STEP):
        for x in range(width - 1):
            free = if_free(owner[y, x])
            value = line[x] = free * clip(f32(white[y, x]), low, high)
            power, pixels = power + value * value, pixels + free
            rows += value * clip(f32(white[y, x + 1]), low, high)
            columns += value * clip(f32(white[y + 1, x]), low, high)
        for x in range(width - 4):
            now = line[x] + line[x + 1] + line[x + 2] + line[x + 3]
            then = f32(before[y, x]) + f32(before[y, x + 1]) + f32(before[y, x + 2]) + f32(before[y, x + 3])
            shared, now_power = shared + now * then, now_power + now * now
            before_power += if_free(owner[y, x]) * then * then
    in_time = shared / np.sqrt(now_power * before_power) if now_power * before_power > 0 else f32(2)
    return float(power), float(rows), float(columns), float(in_time), float(pixels) / 4


@kernel
def _filter_in_time(white: I16_2D, before: I16_2D, share: float, row_step: int, band: Band) -> None:
    """Takes off what the frame before foretells. That is clipped, so a slow meteor does not cancel itself."""
    part, factor = f32(share), f32(1 / (1 - share * share) ** 0.5)
    for y in range(band[0] + row_step // 2, band[1], row_step):
        for x in range(white.shape[1]):
            value = f32(white[y, x])
            white[y, x] = np.int32(np.rint(clip((value - part * f32(before[y, x])) * factor, f32(-32000), f32(32000))))
            before[y, x] = np.int32(clip(value, f32(-_CLIP), f32(_CLIP)))


@rare_kernel
def _filter_in_image(white: I16_2D, row_tap: float, column_tap: float) -> None:
    """Takes that share of both neighbours from each pixel."""
    height, width = white.shape
    above, line, beside, over = new_zeros(width, f32), new_zeros(width + 2, f32), f32(row_tap), f32(column_tap)
    inner, lowest = line[1:], f32(-5 * WHITE_UNIT)
    for y in range(height):
        below, has_below = white[min(y + 1, height - 1)], f32(y + 1 < height)
        for x in range(width):
            value = f32(white[y, x])
            inner[x] = value - over * (above[x] + has_below * f32(below[x]))
            above[x] = value
        for x in range(width):
            value = line[x + 1] - beside * (line[x] + line[x + 2])
            white[y, x] = np.int32(np.rint(clip(value, lowest, f32(32000))))
