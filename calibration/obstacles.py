"""Where a picture is likely to show no sky: no star has been seen there, or false events keep coming."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_dilation, distance_transform_edt
from scipy.stats import poisson

from calibration.sky import Array

_CELLS = 160  # along the longer side
_FRESH_STARS_S = 1200  # after this long, the stars stand at other places
_STARS_MISSED = 14  # in a disc that counts as empty; chance does that to about one picture in a hundred
_LEAST_STARS = 40
_CROWD_CELLS, _LEAST_EVENTS, _CROWD_CHANCE = 4, 5, 1e-7


def starless(views: Sequence[tuple[float, Array]], size: tuple[int, int]) -> Array:
    """[row, column]. Each view is its time, and the x and y of its stars. The fewer stars, the less is marked."""
    fresh = {time // _FRESH_STARS_S: len(stars) for time, stars in sorted(views, key=lambda view: len(view[1]))}
    seen = _cells_with(np.concatenate([np.zeros((0, 2)), *(stars for _, stars in views)]), size, 1)
    if (stars := sum(fresh.values())) < _LEAST_STARS:
        return np.zeros(size[::-1], bool)
    radius = max(math.sqrt(_STARS_MISSED * seen.size / (math.pi * stars)), _CELLS / 40)
    # A disc at the frame's edge or corner is only a half or a quarter, so it must be wider to miss as many stars.
    rows, columns = (
        np.minimum(np.arange(n), np.arange(n)[::-1]).clip(0, radius) / radius / 2 + 0.5 for n in seen.shape
    )
    middles = distance_transform_edt(~seen) > radius / np.sqrt(np.outer(rows, columns))
    empty = distance_transform_edt(~middles) < 0.9 * radius if middles.any() else middles
    return _as_pixels(empty, size, 1)


def crowded(tracks: Sequence[Array], size: tuple[int, int]) -> Array:
    """[row, column]. It marks where far more of these tracks lie than elsewhere."""
    counts = np.sum([_cells_with(track, size, _CROWD_CELLS) for track in (np.zeros((0, 2)), *tracks)], axis=0)
    usual = np.mean(np.minimum(counts, np.percentile(counts, 90) + 1))
    is_crowded = counts >= max(_LEAST_EVENTS, 5 * usual, poisson.isf(_CROWD_CHANCE, usual + 1e-9))
    return _as_pixels(binary_dilation(is_crowded, np.ones((3, 3))), size, _CROWD_CELLS)


def _cells_with(points: Array, size: tuple[int, int], cells: int) -> Array:
    side_px = cells * max(size) / _CELLS
    shape = [math.ceil(length / side_px) for length in size[::-1]]
    marked = np.zeros(shape, bool)
    columns, rows = (points[np.isfinite(points).all(axis=1)] / side_px).astype(int).T
    marked[rows.clip(0, shape[0] - 1), columns.clip(0, shape[1] - 1)] = True
    return marked


def _as_pixels(marked: Array, size: tuple[int, int], cells: int) -> Array:
    rows, columns = ((np.arange(length) / (cells * max(size) / _CELLS)).astype(int) for length in size[::-1])
    return marked[np.ix_(rows, columns)]
