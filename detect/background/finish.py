"""The last pass over a whitened frame."""

import math
from typing import NamedTuple

from detect.background.equalise import new_line
from detect.background.whiten import BLAZE_SIGMA, MAX_SKEW, FrameLevels
from detect.model.sky_maps import FrameView, SkyMaps, SkySheets, counts_at, sky_row
from detect.model.tiles import TILE_PX, between_tiles
from detect.model.white_codes import CODE_SIGMA, EVEN_SIGMA, HIGHEST_SIGMA, WHITE_UNIT, ZERO_CODE, high_code
from kernels.arrays import BOOL_2D, F32_2D, I16_2D, U8_2D
from kernels.crew import Band
from kernels.decorators import f32, kernel
from kernels.float_lanes import FLOATS, above, any_above, put, take, within_row
from kernels.lanes import prefetch


class Blazes(NamedTuple):
    """Where light may stand more than BLAZE_SIGMA high, and what measures it. `places` may have no rows."""

    places: BOOL_2D  # [row, vector]
    view: FrameView
    maps: SkyMaps
    sheets: SkySheets
    levels: FrameLevels


@kernel
def finish(white: I16_2D, sheet: F32_2D, blazes: Blazes, codes: U8_2D, band: Band) -> None:
    """Scales `white` by a sheet [tile row, pixel column], gives it back its blazes, and keeps it as `codes`."""
    (places, view, (mean, _, variance, twinkle), sheets, levels), width = blazes, white.shape[1]
    variance_factor, floor = f32(max(levels.variance_factor, 1.0)), f32(levels.min_variance)
    per_count, star_damping = f32(levels.variance_per_count), f32(levels.star_damping / 256)
    skies = new_line(width)
    for y in range(band[0], band[1]):
        (upper, lower, share), has_sky = between_tiles(y, len(sheet), TILE_PX), False
        for left in range(0, width, FLOATS):
            x, skipped = within_row(left, width)
            at, factor = y * width + x, take(sheet, upper * width + x)
            prefetch(codes, at + 2 * width)
            value = min(take(white, at) * (factor + share * (take(sheet, lower * width + x) - factor)), 32000)
            if len(places) and places[y, left // FLOATS]:
                if not has_sky:
                    sky_row(sheets, y, skies)
                    has_sky = True
                inverse = 1 / math.sqrt(max(take(variance, at) * variance_factor, floor))
                sigmas = (counts_at(view, at) - take(skies, x) - take(mean, at)) * inverse
                height = max(sigmas * max(1 - star_damping * take(twinkle, at), 0) - BLAZE_SIGMA, 0)
                blaze = 2 * WHITE_UNIT * height / (1 + math.sqrt(1 + min(per_count * inverse, MAX_SKEW) * height))
                value = above(height, 0, max(value, min(blaze, HIGHEST_SIGMA * WHITE_UNIT)), value)
            put(white, at, value, skipped)
            put(codes, at, value * f32(1 / (CODE_SIGMA * WHITE_UNIT)) + ZERO_CODE, skipped)
            if any_above(value, EVEN_SIGMA * WHITE_UNIT):
                for column in range(left, x + FLOATS):
                    if white[y, column] >= EVEN_SIGMA * WHITE_UNIT:
                        codes[y, column] = high_code(white[y, column])
