"""The share of meteors found against any of their properties, and the value at which it is a half."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

from daemon.tools.studies.scoring import MeteorRow

Floats = NDArray[np.float64]

Halves = dict[str, float | None]

_MIN_OF_EACH = 3  # found and missed, for a half point
_RESAMPLINGS = 40


class ShareBin(NamedTuple):
    """The meteors whose `against` lies from `start` to `to`. The bounds of the share are Wilson's 68% interval."""

    against: str
    start: float
    to: float
    meteors: int
    found: int
    share: float
    share_low: float
    share_high: float


def column(rows: Sequence[object], name: str) -> Floats:
    return np.array([getattr(row, name) for row in rows], float)


def binned(rows: Sequence[MeteorRow], name: str, edges: Floats) -> list[ShareBin]:
    """Those bins that hold meteors."""
    found = column(rows, "found")
    values = column(rows, name)
    bins = np.where(values == edges[-1], len(edges) - 2, np.digitize(values, edges) - 1)
    table = []
    for index, (low, high) in enumerate(pairwise(edges)):
        if total := int(np.count_nonzero(bins == index)):
            hits = int(found[bins == index].sum())
            middle, reach = hits + 0.5, math.sqrt(hits * (total - hits) / total + 0.25)
            bounds = (middle - reach) / (total + 1), (middle + reach) / (total + 1)
            table.append(ShareBin(name, float(low), float(high), total, hits, hits / total, *bounds))
    return table


def even_edges(rows: Sequence[MeteorRow], name: str, step: float) -> Floats:
    values = column(rows, name)
    return step * np.arange(math.floor(values.min() / step), math.floor(values.max() / step) + 2)


def half_point(rows: Sequence[MeteorRow], name: str, logarithmic: bool = False) -> Halves:
    """`half_at_NAME` and its one-sigma error, from resampling. None unless the meteors lie on both sides of it."""
    values, found = column(rows, name), column(rows, "found") > 0
    values = np.log(np.maximum(values, 1e-3)) if logarithmic else values
    half = _crossing(values, found)
    error = None
    if half is not None:
        samples = np.random.default_rng(0).integers(len(rows), size=(_RESAMPLINGS, len(rows)))
        again = [other for sample in samples if (other := _crossing(values[sample], found[sample])) is not None]
        # Resampling cannot see that the half point may lie anywhere between its two neighbours.
        gap = values[values >= half].min() - values[values <= half].max()
        error = math.hypot(np.std(again), gap / 2) if len(again) > _RESAMPLINGS / 2 else None
        if logarithmic:
            half, error = math.exp(half), error and error * math.exp(half)
    return {f"half_at_{name}": half, f"half_at_{name}_error": error}


def _crossing(values: Floats, found: NDArray[np.bool_]) -> float | None:
    """Fits a logistic curve whose ceiling may be below 1, since masks and cloud hide even bright meteors."""
    if min(found.sum(), (~found).sum()) < _MIN_OF_EACH or np.ptp(values) == 0:
        return None
    centre, spread = values.mean(), values.std()
    scaled = (values - centre) / spread

    def surprise(parameters: Floats) -> float:
        offset, slope, ceiling = parameters
        chance = np.clip(ceiling * expit(offset + slope * scaled), 1e-4, 1 - 1e-9)
        # The slight cost of steepness keeps the fit finite when found and missed do not overlap.
        return float(-np.log(np.where(found, chance, 1 - chance)).sum() + 1e-3 * slope**2)

    rising = scaled[found].mean() > 0
    fit = minimize(surprise, [0, 2 if rising else -2, 0.95], bounds=[(None, None), (None, None), (0.01, 1)])
    offset, slope, ceiling = fit.x
    if ceiling <= 0.5 or slope == 0:
        return None
    half = float(centre + spread * (-math.log(2 * ceiling - 1) - offset) / slope)
    return half if values.min() <= half <= values.max() else None
