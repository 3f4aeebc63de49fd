"""The paper's second pass: tuplets fall into cells, and the fullest macro-cells each get a centroid."""

import math
from typing import NamedTuple

import numpy as np

from detect.model.counts_ring import CountsRing, count_at
from detect.search.cluster.exceedances import block_statistics
from kernels.allocation import new_zeros
from kernels.arrays import I64_1D, I64_2D
from kernels.decorators import Array, kernel, u64

_MAX_PIXELS = 128  # of one macro-cell; more are thinned out, as each costs a walk through the block


class CentroidLimits(NamedTuple):
    cell_px: int
    max_clusters: int
    centroid_sigma: float
    min_snr_db: float
    min_sigma: float


@kernel
def centroids(tuplets: I64_2D, factor: int, counts: CountsRing, slots: I64_1D, limits: CentroidLimits) -> Array:
    """Centroids at full resolution, as x + iy. `slots` names the block's frames in `counts`, the newest last."""
    _, height, width = counts.wide.shape
    cell, newest = limits.cell_px, slots[-1]
    cells = new_zeros((height // factor // cell + 2, width // factor // cell + 2), np.int64)
    for index in range(len(tuplets)):
        cells[tuplets[index, 1] // cell, tuplets[index, 0] // cell] += 1
    found, count, values = new_zeros(limits.max_clusters, np.complex128), 0, new_zeros(len(slots), np.float64)
    taken = new_zeros(len(tuplets), np.bool_)
    for _ in range(limits.max_clusters):
        most, top, left = 0, 0, 0
        for row in range(cells.shape[0] - 1):
            for column in range(cells.shape[1] - 1):
                total = (
                    cells[row, column] + cells[row, column + 1] + cells[row + 1, column] + cells[row + 1, column + 1]
                )
                if total > most:
                    most, top, left = total, row, column
        if not most:
            break
        cells[top : top + 2, left : left + 2] = 0
        moment, light, snr, used, seen = 0j, 0.0, 0.0, 0, 0
        for index in range(len(tuplets)):
            x, y = tuplets[index, 0], tuplets[index, 1]
            if (u64(y - top * cell) >= u64(2 * cell)) | (u64(x - left * cell) >= u64(2 * cell)) | taken[index]:
                continue
            taken[index], seen = True, seen + 1
            if seen % (most // _MAX_PIXELS + 1):
                continue
            column, row = x * factor, y * factor
            for down in range(y * factor, (y + 1) * factor):
                for right in range(x * factor, (x + 1) * factor):
                    if count_at(counts, newest, down, right) > count_at(counts, newest, row, column):
                        column, row = right, down
            for i in range(len(slots)):
                values[i] = count_at(counts, slots[i], row, column)
            mean, sigma = block_statistics(values)
            excess = (values[-1] - mean) / max(sigma, limits.min_sigma)
            if excess > limits.centroid_sigma:
                # The square root keeps a cosmic ray in the same macro-cell from dragging the centroid far.
                weight = math.sqrt(excess)
                moment, light, snr, used = (
                    moment + weight * complex(column, row),
                    light + weight,
                    snr + excess,
                    used + 1,
                )
        if used and 10 * math.log10(snr / used) >= limits.min_snr_db:
            found[count] = moment / light
            count += 1
    return found[:count]
