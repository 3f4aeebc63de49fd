"""The pace of a camera, from times that can be late and never early: arrivals, or stamps that were set on arrival."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]

_STRETCH_FRAMES, _LEAST_STRETCHES, _MOST_STRETCHES = 31, 4, 12


def period_below(numbers: Floats, times_s: Floats) -> float:
    """The slope of the line that runs along the earliest times. The numbers must rise."""
    stretches = min(len(numbers) // _STRETCH_FRAMES, _MOST_STRETCHES)
    if stretches < _LEAST_STRETCHES:
        return _longest_edge(numbers, times_s)
    period_s, (first, second) = float(np.polyfit(numbers, times_s, 1)[0]), np.triu_indices(stretches, 1)
    for _ in range(3):
        late_s = times_s - period_s * numbers
        earliest = [some[late_s[some].argmin()] for some in np.array_split(np.arange(len(numbers)), stretches)]
        # The median of all pairs bears a jam that fills a stretch, and a stamp that is early after all.
        x, y = numbers[earliest], times_s[earliest]
        period_s = float(np.median((y[second] - y[first]) / (x[second] - x[first])))
    return period_s


def _longest_edge(numbers: Floats, times_s: Floats) -> float:
    """Of the lower convex hull, in frames and in seconds: a rush has many of the one, and a stall of the other."""
    hull: list[complex] = []
    for point in (numbers + 1j * times_s).tolist():
        while len(hull) > 1 and ((hull[-1] - hull[-2]).conjugate() * (point - hull[-2])).imag <= 0:
            hull.pop()
        hull.append(point)
    edge = max((end - begin for begin, end in pairwise(hull)), key=lambda edge: edge.real * edge.imag)
    return edge.imag / edge.real
