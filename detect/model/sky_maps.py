"""What is known of the sky, in the forms that the kernels read."""

from typing import Any, NamedTuple

import numpy as np

from detect.model.tiles import TILE_PX, between_tiles
from kernels.arrays import F32_1D, F32_2D, U8_2D, U16_2D
from kernels.decorators import Array, inlined
from kernels.float_lanes import take
from kernels.lanes import prefetch


class SkyMaps(NamedTuple):
    """The model, each [row, column]. The trend is the mean's change a frame, which follows drifting stars."""

    mean: F32_2D
    trend: F32_2D
    variance: F32_2D
    twinkle: U8_2D  # 8 bits: the 256ths by which a star's pixel is damped


class FrameView(NamedTuple):
    """A frame beside the model's mean and variance, and the track that has claimed each pixel.

    While nothing has had to be taken out of it, `frame` has no rows, and `raw` stands for it in half the bytes.
    """

    frame: F32_2D
    mean: F32_2D
    variance: F32_2D
    owner: U8_2D
    raw: U16_2D = np.zeros((0, 0), np.uint16)


class SkySheets(NamedTuple):
    """What the pixel loop interpolates. The first two are [tile row, pixel column]."""

    level: F32_2D
    variance_factor: F32_2D
    row_offsets: F32_1D
    column_offsets: F32_1D


@inlined
def counts_at(view: FrameView, at: int) -> Any:
    """A vector of the frame."""
    return take(view.frame, at) if len(view.frame) else take(view.raw, at)


@inlined
def ask_for_counts(view: FrameView, at: int) -> None:
    if len(view.frame):
        prefetch(view.frame, at)
    else:
        prefetch(view.raw, at)


@inlined
def sky_row(sheets: SkySheets, y: int, out: Array) -> None:
    """How far the frame's sky stands above the mean, in one row."""
    level, _, row_offsets, column_offsets = sheets
    above, below, share = between_tiles(y, len(level), TILE_PX)
    offset = row_offsets[y]
    for x in range(level.shape[1]):
        out[x] = level[above, x] + share * (level[below, x] - level[above, x]) + offset + column_offsets[x]
