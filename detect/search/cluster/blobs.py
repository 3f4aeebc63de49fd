"""The centres of patches that stand far above the noise.

The paper's exceedances lie above the latest frames' highest value, so of a slow fireball they show only a thin rim.
"""

import numpy as np

from detect.model.claims import FREE
from detect.model.white_codes import WHITE_UNIT
from kernels.allocation import new_array, new_zeros
from kernels.arrays import F64_3D, I16_2D, U8_2D
from kernels.decorators import Array, kernel
from kernels.lanes import LANES, at_least, first_lane, load

CELL_PX = 4  # lit cells that touch are one patch
_LIT = round(5.0 * WHITE_UNIT)  # five sigma, which plain noise reaches in one pixel of some ten frames
_MIN_PIXELS = 3  # a hot pixel that flares has one
_MAX_PATCHES = 256
_PIXELS, _WEIGHT, _X, _Y = range(4)  # what a cell adds up


@kernel
def blob_centres(white: I16_2D, owner: U8_2D, cells: F64_3D, most: int) -> Array:
    """Of the brightest, as x + iy. `cells` [row, column, 4] is zero before and after; it has a border of one cell."""
    height, width = white.shape
    columns = cells.shape[1]
    lit, count = new_array(cells.shape[0] * columns, np.int32), 0
    for first in range(0, height * width, LANES):  # through the image as if it were one row
        hopeful = at_least(load(white, first), _LIT) if first + LANES <= height * width else -1
        while hopeful:
            y, x = divmod(first + first_lane(hopeful), width)
            hopeful &= hopeful - 1
            if y < height and white[y, x] >= _LIT and owner[y, x] == FREE:
                row, column, weight = y // CELL_PX + 1, x // CELL_PX + 1, float(white[y, x] - _LIT // 2) ** 2
                lit[count] = row * columns + column
                count += cells[row, column, _PIXELS] == 0
                cells[row, column, _PIXELS] += 1
                cells[row, column, _WEIGHT] += weight
                cells[row, column, _X] += weight * x
                cells[row, column, _Y] += weight * y
    centres, weights, found = new_zeros(_MAX_PATCHES, np.complex128), new_zeros(_MAX_PATCHES, np.float64), 0
    waiting = new_array(8 * count + 1, np.int32)
    for start in lit[:count]:
        waiting[0], size = start, 1
        pixels, weight, moment = 0.0, 0.0, 0j
        while size:
            size -= 1
            row, column = divmod(waiting[size], columns)
            cell = cells[row, column]
            if cell[_PIXELS]:
                pixels, weight, moment = (
                    pixels + cell[_PIXELS],
                    weight + cell[_WEIGHT],
                    moment + complex(cell[_X], cell[_Y]),
                )
                cell[:] = 0
                for near in range(9):
                    if cells[row + near // 3 - 1, column + near % 3 - 1, _PIXELS]:
                        waiting[size] = (row + near // 3 - 1) * columns + column + near % 3 - 1
                        size += 1
        if pixels >= _MIN_PIXELS:
            slot = 0  # the faintest, or one that is still empty
            for other in range(min(found + 1, most)):
                slot = other if weights[other] < weights[slot] else slot
            if weight > weights[slot]:
                centres[slot], weights[slot], found = moment / weight, weight, min(found + 1, most)
    return centres[:found]
