"""The vote of a wide field's bright stars on each pointing that two of them suggest."""

import numpy as np

from calibration.sky import Array
from kernels.allocation import new_array
from kernels.arrays import F32_2D, F32_3D, I64_2D, U8_1D
from kernels.decorators import f32, inlined, rare_kernel, u64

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
def _index(ray: tuple[float, float, float], known: Array, axis: int, pair: int) -> float:
    part = ray[0] * known[0, axis, pair] + ray[1] * known[1, axis, pair] + ray[2] * known[2, axis, pair]
    return np.floor(abs(part + f32(1)) * f32(0.4999 * _CELLS))


@inlined
def _cell(ray: tuple[float, float, float], known: Array, pair: int) -> int:
    """In single precision, which holds these whole numbers and fills the vectors best."""
    x, y, z = _index(ray, known, 0, pair), _index(ray, known, 1, pair), _index(ray, known, 2, pair)
    return np.int32((x * f32(_CELLS) + y) * f32(_CELLS) + z)  # type: ignore[return-value]


@inlined
def _vote(cells: Array, cell: int) -> int:
    return cells[u64(cell >> 3)] >> (cell & 7) & 1


@rare_kernel
def most_votes(
    rays: F32_2D, pairs: I64_2D, own: F32_3D, known: F32_3D, cells: U8_1D, least: int
) -> tuple[int, int, int, int]:
    """The most votes beside the pair's own, and the row of `pairs`, the row of `known` and the way that got them.

    Each row of `pairs` names two of the rays, and the range of `known` pairs that lie as far apart. `own` and `known`
    hold the axes of each pair, the second with the pairs last. If none gets `least` votes, fewer are returned, and
    the rest means nothing.
    """
    best = least - 1, 0, 0, 0
    voters, count = new_array((len(rays) - 2, 3), np.float32), len(rays) - 2
    tally, numbers = new_array(known.shape[2], np.int32), new_array(known.shape[2], np.int32)
    for pair in range(len(pairs)):
        for way in range(len(WAYS)):
            voter = 0
            for star in range(len(rays)):
                if star != pairs[pair, 0] and star != pairs[pair, 1]:
                    for axis in range(3):
                        row = own[pair, axis]
                        along = row[0] * rays[star, 0] + row[1] * rays[star, 1] + row[2] * rays[star, 2]
                        voters[voter, axis] = WAYS[way, axis] * along
                    voter += 1
            # The first stars vote on all pointings at once, and the rest only on those that can still win.
            first, others, sure = pairs[pair, 2], pairs[pair, 3] - pairs[pair, 2], min(count - best[0] + 1, count)
            tally[:others] = 0
            for star in range(sure):
                ray = voters[star, 0], voters[star, 1], voters[star, 2]
                for other in range(others):
                    numbers[u64(other)] = _cell(ray, known, u64(first + other))
                for other in range(others):
                    tally[u64(other)] += _vote(cells, numbers[u64(other)])
            for other in range(others):
                votes, star = tally[other], sure
                while star < count and votes + count - star > best[0]:
                    ray = voters[star, 0], voters[star, 1], voters[star, 2]
                    votes, star = votes + _vote(cells, _cell(ray, known, u64(first + other))), star + 1
                if votes > best[0]:
                    best = votes, pair, first + other, way
    return best
