"""What a few of a frame's rows tell before it is whitened: its noise, and whether anything has happened."""

import math
from typing import NamedTuple

from detect.background.equalise import new_line
from detect.background.whiten import CLIP_SIGMA, STAR_TWINKLE, FrameLevels, sheet_row
from detect.model.sky_maps import FrameView, SkyMaps, SkySheets, counts_at, sky_row
from kernels.allocation import new_zeros
from kernels.decorators import clip, f32, kernel
from kernels.float_lanes import FLOATS, lane_sum, put, take, zeros
from kernels.lanes import prefetch

_ROW_STEP, _BLOCK_PX = 16, 128
_SURE_SIGMA, _LEAST_SIGMA = 4.5, 0.03  # of a mean, over its error; and what no track would notice
_STAR_POWER = 2.0  # of their usual variance
_FEW_STARS = 20  # pixels


class FirstLook(NamedTuple):
    variance_ratio: float  # clipped, over the model's
    star_excess_sigma: float
    has_changed: bool  # in a block or the whole frame, or in its stars


@kernel
def first_look(view: FrameView, maps: SkyMaps, sheets: SkySheets, levels: FrameLevels) -> FirstLook:
    (mean, _, variance, twinkle), owner, (height, width) = maps, view.owner, view.mean.shape
    skies, factors, floor = new_line(width), new_line(width), f32(levels.min_variance)
    blocks = new_zeros((height // _BLOCK_PX + 1, width // _BLOCK_PX + 1, 2 * FLOATS), f32)  # sums, and their pixels
    squares = excess = star_squares = stars = zeros()
    for y in range(_ROW_STEP // 2 - 1, height, _ROW_STEP):
        sky_row(sheets, y, skies)
        sheet_row(sheets.variance_factor, y, levels.variance_factor, factors)
        for x in range(0, width - FLOATS + 1, FLOATS):
            at, block = y * width + x, (y // _BLOCK_PX * blocks.shape[1] + x // _BLOCK_PX) * 2 * FLOATS
            below = at + _ROW_STEP * width
            prefetch(mean, below), prefetch(variance, below), prefetch(twinkle, below), prefetch(owner, below)
            sigma, weight = math.sqrt(max(take(variance, at) * take(factors, x), floor)), max(1 - take(owner, at), 0)
            t = weight * clip((counts_at(view, at) - take(skies, x) - take(mean, at)) / sigma, -CLIP_SIGMA, CLIP_SIGMA)
            star = weight * clip(take(twinkle, at) - STAR_TWINKLE, 0, 1)
            squares, excess, star_squares, stars = (
                squares + t * t,
                excess + star * t,
                star_squares + star * t * t,
                stars + star,
            )
            put(blocks, block, take(blocks, block) + t, 0)
            put(blocks, block + FLOATS, take(blocks, block + FLOATS) + weight, 0)
    total = pixels = 0.0
    has_changed = lane_sum(star_squares) > _STAR_POWER * (lane_sum(stars) + _FEW_STARS)
    for block in range(0, blocks.size, 2 * FLOATS):
        own, count = lane_sum(take(blocks, block)), lane_sum(take(blocks, block + FLOATS))
        total, pixels, has_changed = total + own, pixels + count, has_changed | (own * own > _SURE_SIGMA**2 * count)
    has_changed |= abs(total) > max(_SURE_SIGMA * math.sqrt(pixels), _LEAST_SIGMA * pixels)
    ratio = lane_sum(squares) / pixels if pixels else 1.0
    return FirstLook(ratio, float(lane_sum(excess)) / (lane_sum(stars) + _FEW_STARS), has_changed)
