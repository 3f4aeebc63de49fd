"""Learns a flat while a station runs, from the clear stacks alone."""

import math
from collections import deque
from statistics import median

from calibration.flat import Flat, FlatSums, mesh, same_shape
from calibration.photometry import Photometry
from calibration.sky import Array
from calibration.stars import Stars

_STACKS_AN_ITERATION = 16
_FIRST_STACKS, _RENEWAL_STACKS, _MOST_STACKS = 64, 256, 512
_SETTLED_CHANGE = 0.01
_EVEN_MAG = 0.04
_FORGETTING = 1.002  # a stack; after some hours, a field that will never be as even again is even enough


class FlatLearner:
    def __init__(self, shape: tuple[int, ...], ignored: Array) -> None:
        self._sums = FlatSums(shape)
        self._ignored = ignored
        self._last_sky: Array | None = None
        self._least_unevenness_mag = math.inf
        self._judges: deque[Photometry] = deque(maxlen=_STACKS_AN_ITERATION)
        self._due_stacks: int | None = None

    def offer(
        self, image: Array, stars: Stars, photometry: Photometry, bias_counts: float, smooth: Flat, held: Flat | None
    ) -> Array | None:
        """A new flat, when one has settled that serves the stars as well as the one `held`."""
        if not self._is_clear(stars, photometry.unevenness_mag(smooth), bias_counts):
            return None
        # A young flat is noisy, and should not follow a ripe one.
        self._due_stacks = self._due_stacks or (_RENEWAL_STACKS if held else _FIRST_STACKS)
        self._sums.add(image, stars, bias_counts, self._ignored)
        self._judges.append(photometry)
        stacks = self._sums.stacks
        if stacks % _STACKS_AN_ITERATION:
            return None
        response, change = self._sums.iterate(bias_counts, smooth.response)
        if stacks < self._due_stacks or change > _SETTLED_CHANGE:
            return None
        self._due_stacks = min(2 * stacks, _MOST_STACKS)
        good = self._unevenness_mag(Flat("", response)) <= 1.1 * self._unevenness_mag(held or smooth) + 0.01
        if stacks >= _MOST_STACKS or not good:
            self._sums.clear()
            self._due_stacks = _MOST_STACKS if good else None
        return response if good else None

    def _unevenness_mag(self, flat: Flat) -> float:
        return median(judge.unevenness_mag(flat) for judge in self._judges)

    def _is_clear(self, stars: Stars, unevenness_mag: float, bias_counts: float) -> bool:
        """Cloud moves, and it dims the stars where it brightens the sky."""
        last_sky, self._last_sky = self._last_sky, mesh(stars.sky).copy()
        least_mag = max(unevenness_mag, _EVEN_MAG / 1.5)
        if least_mag < self._least_unevenness_mag / 2:  # what passed for clear so far was not
            self._sums.clear()
        self._least_unevenness_mag = min(self._least_unevenness_mag * _FORGETTING, least_mag)
        steady = last_sky is not None and same_shape(stars, last_sky, bias_counts)
        return steady and unevenness_mag <= 1.5 * self._least_unevenness_mag
