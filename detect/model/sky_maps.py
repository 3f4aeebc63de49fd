"""What is known of the sky, in the forms that the kernels read."""

from typing import NamedTuple

from detect.model.tiles import TILE_PX, between_tiles
from kernels.arrays import F32_1D, F32_2D, U8_2D
from kernels.decorators import Array, inlined


class SkyMaps(NamedTuple):
    """The model, each [row, column]. The trend is the mean's change a frame, which follows drifting stars."""

    mean: F32_2D
    trend: F32_2D
    variance: F32_2D
    twinkle: U8_2D  # 8 bits: the 256ths by which a star's pixel is damped


class FrameView(NamedTuple):
    """A frame beside the model's mean and variance, and the track that has claimed each pixel."""

    frame: F32_2D
    mean: F32_2D
    variance: F32_2D
    owner: U8_2D


class SkySheets(NamedTuple):
    """What the pixel loop interpolates. The first two are [tile row, pixel column]."""

    level: F32_2D
    variance_factor: F32_2D
    row_offsets: F32_1D
    column_offsets: F32_1D


@inlined
def sky_row(sheets: SkySheets, y: int, out: Array) -> None:
    """How far the frame's sky stands above the mean, in one row."""
    level, _, row_offsets, column_offsets = sheets
    above, below, share = between_tiles(y, len(level), TILE_PX)
    offset = row_offsets[y]
    for x in range(level.shape[1]):
        out[x] = level[above, x] + share * (level[below, x] - level[above, x]) + offset + column_offsets[x]
