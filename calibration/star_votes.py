"""The vote of a wide field's bright stars on each pointing that two of them suggest."""

import numpy as np

from calibration.sky import Array
from kernels.allocation import new_array
from kernels.arrays import F32_2D, F32_3D, I64_2D, U8_1D
from kernels.decorators import f32, inlined, rare_kernel

_CELLS = 200  # of the cube around the sphere, along each side
# The pair may lie either way round, and the image may be mirrored.
WAYS = np.array([[1, 1, 1], [1, -1, -1], [1, 1, -1], [1, -1, 1]], np.float32)


def cells_with(directions: Array) -> Array:
    """A bit for each cell, so that all stay in the processor's cache."""
    is_near = np.zeros(_CELLS**3, bool)
    is_near[_cells(directions)] = True
    return np.packbits(is_near, bitorder="little")


def share_in(cells: Array, directions: Array) -> float:
    numbers = _cells(directions)
    return float(np.mean(cells[numbers >> 3] >> (numbers & 7) & 1))


def _cells(directions: Array) -> Array:
    x, y, z = np.moveaxis(((directions + 1) * (0.4999 * _CELLS)).astype(np.int32), -1, 0)
    return np.asarray((x * _CELLS + y) * _CELLS + z)


@inlined
def _index(part: float) -> int:
    return int((part + f32(1)) * f32(0.4999 * _CELLS))


@rare_kernel
def most_votes(
    rays: F32_2D, pairs: I64_2D, own: F32_3D, known: F32_3D, cells: U8_1D, least: int
) -> tuple[int, int, int, int]:
    """The most votes beside the pair's own, and the row of `pairs`, the row of `known` and the way that got them.

    Each row of `pairs` names two of the rays, and the range of `known` pairs that lie as far apart. `own` and `known`
    hold the axes of each pair. If none gets `least` votes, fewer are returned, and the rest means nothing.
    """
    best = least - 1, 0, 0, 0
    voters = new_array((len(rays) - 2, 3), np.float32)
    for pair in range(len(pairs)):
        for way in range(len(WAYS)):
            count = 0
            for star in range(len(rays)):
                if star != pairs[pair, 0] and star != pairs[pair, 1]:
                    for axis in range(3):
                        row = own[pair, axis]
                        along = row[0] * rays[star, 0] + row[1] * rays[star, 1] + row[2] * rays[star, 2]
                        voters[count, axis] = WAYS[way, axis] * along
                    count += 1
            for other in range(pairs[pair, 2], pairs[pair, 3]):
                axes, votes = known[other], 0
                for star in range(count):
                    a, b, c = voters[star, 0], voters[star, 1], voters[star, 2]
                    x = _index(a * axes[0, 0] + b * axes[1, 0] + c * axes[2, 0])
                    y = _index(a * axes[0, 1] + b * axes[1, 1] + c * axes[2, 1])
                    z = _index(a * axes[0, 2] + b * axes[1, 2] + c * axes[2, 2])
                    cell = (x * _CELLS + y) * _CELLS + z
                    votes += cells[cell >> 3] >> (cell & 7) & 1
                    # No sooner, since the brightest lights may all be lamps or letters.
                    if votes + count - 1 - star <= best[0]:
                        break
                if votes > best[0]:
                    best = votes, pair, other, way
    return best
