"""Errors that all the picks of one camera share, because its plate is a little off.

A plate shifts a track, and it stretches or turns it. These are nuisances with known sigmas, so they need no parameters:
the misses are whitened against them, which weighs each camera as one witness however many picks it has.
"""

import math
from collections.abc import Sequence

import numpy as np

from orbits.observation import Floats
from orbits.track import CameraTrack

_WRINKLE_RAD = math.radians(40)  # a guess: over half of a wide field, a plate's error changes by its own size


class PlateErrors:
    """Arrays are [mode, track or pick, axis]. The modes are the shift and the slope; the axes are along and across."""

    def __init__(self, tracks: Sequence[CameraTrack], error_rad: Floats, widening: Floats) -> None:
        counts = [len(track.time) for track in tracks]
        self._starts, self._owner = np.cumsum([0, *counts[:-1]]), np.repeat(np.arange(len(tracks)), counts)
        travelled_rad, weights = np.concatenate([track.travelled_rad for track in tracks])[:, None], error_rad**-2.0
        middle_rad = self._sums(weights * travelled_rad) / self._sums(weights)
        shapes = np.stack([1 / error_rad, (travelled_rad - middle_rad[self._owner]) / error_rad / _WRINKLE_RAD])
        powers = self._sums(shapes**2)
        self._shapes = shapes / np.sqrt(powers)[:, self._owner]
        sigmas_rad = np.radians([track.observation.plate_error_deg for track in tracks]) * widening
        self._ratios = powers * sigmas_rad[:, None] ** 2  # the plate's variance over the picks', in each mode

    def whitened(self, sigmas: Floats) -> Floats:
        """Misses [..., pick, 2] in units of the picks' own errors, made independent."""
        return self._less(sigmas, 1 - (1 + self._ratios) ** -0.5)

    def without(self, sigmas: Floats) -> Floats:
        """The same misses, less what the plates most likely did."""
        return self._less(sigmas, self._ratios / (1 + self._ratios))

    def chi_squares(self, sigmas: Floats) -> Floats:
        """For each track, how unusual a plate it takes to explain its misses."""
        return (self._amounts(sigmas) ** 2 * self._ratios / (1 + self._ratios) ** 2).sum(axis=(0, 2))

    def _less(self, sigmas: Floats, shares: Floats) -> Floats:
        return sigmas - ((self._amounts(sigmas) * shares)[..., self._owner, :] * self._shapes).sum(axis=-3)

    def _amounts(self, sigmas: Floats) -> Floats:
        return self._sums(sigmas[..., None, :, :] * self._shapes)

    def _sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._starts, axis=-2)
